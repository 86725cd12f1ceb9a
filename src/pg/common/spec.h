/* Reads a spec: the jsonb object in which SQL describes a table or a query. */
#ifndef CMQ_SPEC_H
#define CMQ_SPEC_H

#include "utils/jsonb.h"

#include "engine/base/settings.h"

/* A scalar as text; NULL if it is absent or null. */
char *cmq_spec_text(Jsonb *spec, const char *name);
int32 cmq_spec_integer(Jsonb *spec, const char *name);
bool cmq_spec_is(Jsonb *spec, const char *name, const char *value);

/* A nested object or NULL, and the objects of a nested array. */
Jsonb *cmq_spec_object(Jsonb *spec, const char *name);
List *cmq_spec_objects(Jsonb *spec, const char *name);

/* All of its scalars, for the engine. */
MqSettings cmq_spec_settings(Jsonb *spec);

#endif
