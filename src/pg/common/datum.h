/* Ids and column values, between PostgreSQL's datums and the engine's bytes. */
#ifndef CMQ_DATUM_H
#define CMQ_DATUM_H

#include "lib/stringinfo.h"

#include "engine/base/bytes.h"

typedef enum CmqIdKind {
    CMQ_ID_NONE,
    CMQ_ID_INTEGER,
    CMQ_ID_TEXT,
    CMQ_ID_UUID
} CmqIdKind;

/* Types here are base types: never domains. */
CmqIdKind cmq_id_kind(Oid type);
CmqIdKind cmq_id_kind_named(const char *name);

/* The bytes sort as the ids do, text in the "C" collation. An integer's are put in `scratch`. */
MqBytes cmq_id_bytes(Datum value, Oid type, uint64 *scratch);
Datum cmq_id_datum(MqBytes id, Oid type);
char *cmq_id_text(MqBytes id, CmqIdKind kind);
MqBytes cmq_id_parse(const char *text, CmqIdKind kind, uint64 *scratch);
void cmq_id_append_json(StringInfo out, MqBytes id, CmqIdKind kind);

/* Of an integer, float or numeric. Never fails: what is out of range becomes infinite. */
double cmq_number(Datum value, Oid type);

/* Any value, in a form that means the same in a restored database. */
void cmq_value_write(StringInfo out, Datum value, Oid type);
Datum cmq_value_read(MqBytes bytes, Oid type);

/* Whether all but the first byte is the value's text, which a user's code may have to read. */
bool cmq_value_is_text(MqBytes bytes);

#endif
