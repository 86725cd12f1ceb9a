/* The way from a user's call to the PL/pgSQL that carries it out with the extension's rights. */
#ifndef CMQ_GATEWAY_H
#define CMQ_GATEWAY_H

#include "fmgr.h"
#include "utils/jsonb.h"

/* How many gateway calls are under way; DDL inside one is our own. */
extern int cmq_gateway_depth;

/* Builds a flat object of strings. */
JsonbParseState *cmq_object_begin(void);
void cmq_object_add(JsonbParseState **object, const char *name, const char *value);
Jsonb *cmq_object_end(JsonbParseState **object);

/* Runs cmq._<name>(caller, arguments) as the extension's owner. `fcinfo` takes its result. */
Datum cmq_call_inner(const char *name, Jsonb *arguments, FunctionCallInfo fcinfo);

#endif
