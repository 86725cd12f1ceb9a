#include "postgres.h"

#include "access/transam.h"
#include "access/tupmacs.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#include "utils/json.h"
#include "utils/lsyscache.h"
#include "utils/uuid.h"

#include "engine/core/table.h"
#include "pg/common/datum.h"

/* The first byte of a stored value. */
#define AS_STORED 'r'
#define AS_TEXT 't'

CmqIdKind cmq_id_kind(Oid type)
{
    if (type == INT8OID || type == INT4OID || type == INT2OID)
        return CMQ_ID_INTEGER;
    if (type == TEXTOID || type == VARCHAROID)
        return CMQ_ID_TEXT;
    return type == UUIDOID ? CMQ_ID_UUID : CMQ_ID_NONE;
}

CmqIdKind cmq_id_kind_named(const char *name)
{
    if (!name)
        return CMQ_ID_NONE;
    if (strcmp(name, "integer") == 0)
        return CMQ_ID_INTEGER;
    return strcmp(name, "uuid") == 0 ? CMQ_ID_UUID : CMQ_ID_TEXT;
}

static int64 integer_of(Datum value, Oid type)
{
    if (type == INT8OID)
        return DatumGetInt64(value);
    return type == INT4OID ? DatumGetInt32(value) : DatumGetInt16(value);
}

MqBytes cmq_id_bytes(Datum value, Oid type, uint64 *scratch)
{
    CmqIdKind kind = cmq_id_kind(type);

    if (kind == CMQ_ID_INTEGER) {
        *scratch = mq_id_from_integer(integer_of(value, type));
        return (MqBytes){(char *)scratch, sizeof *scratch};
    }
    if (kind == CMQ_ID_UUID)
        return (MqBytes){DatumGetPointer(value), UUID_LEN};

    text *string = DatumGetTextPP(value);
    return (MqBytes){VARDATA_ANY(string), VARSIZE_ANY_EXHDR(string)};
}

Datum cmq_id_datum(MqBytes id, Oid type)
{
    if (type == INT8OID)
        return Int64GetDatum(mq_id_to_integer(id));
    if (cmq_id_kind(type) == CMQ_ID_INTEGER)
        return DirectFunctionCall1(type == INT4OID ? int84 : int82,
                                   Int64GetDatum(mq_id_to_integer(id)));
    if (type != UUIDOID)
        return PointerGetDatum(cstring_to_text_with_len(id.data, (int)id.size));
    if (id.size != UUID_LEN)
        elog(ERROR, "a stored id is damaged");
    return PointerGetDatum(memcpy(palloc(UUID_LEN), id.data, UUID_LEN));
}

char *cmq_id_text(MqBytes id, CmqIdKind kind)
{
    if (kind == CMQ_ID_INTEGER)
        return psprintf(INT64_FORMAT, mq_id_to_integer(id));
    if (kind == CMQ_ID_UUID)
        return DatumGetCString(DirectFunctionCall1(uuid_out, cmq_id_datum(id, UUIDOID)));
    return pnstrdup(id.data, pg_mbcliplen(id.data, (int)id.size, MQ_MAX_ID_BYTES));
}

MqBytes cmq_id_parse(const char *text, CmqIdKind kind, uint64 *scratch)
{
    if (kind == CMQ_ID_INTEGER)
        return cmq_id_bytes(DirectFunctionCall1(int8in, CStringGetDatum(text)), INT8OID, scratch);
    if (kind == CMQ_ID_UUID)
        return cmq_id_bytes(DirectFunctionCall1(uuid_in, CStringGetDatum(text)), UUIDOID, scratch);
    return (MqBytes){text, strlen(text)};
}

void cmq_id_append_json(StringInfo out, MqBytes id, CmqIdKind kind)
{
    if (kind == CMQ_ID_INTEGER)
        appendStringInfoString(out, cmq_id_text(id, kind));
    else
        escape_json(out, cmq_id_text(id, kind));
}

double cmq_number(Datum value, Oid type)
{
    if (type == FLOAT8OID)
        return DatumGetFloat8(value);
    if (type == FLOAT4OID)
        return DatumGetFloat4(value);
    if (type == NUMERICOID)
        return DatumGetFloat8(DirectFunctionCall1(numeric_float8_no_overflow, value));
    return (double)integer_of(value, type);
}

/* An enum, or an array or row of a user's type, holds OIDs, which a dump does not keep. */
static bool holds_no_oid(Oid type)
{
    if (type < FirstGenbkiObjectId)
        return get_typtype(type) != TYPTYPE_COMPOSITE;
    return get_typtype(type) == TYPTYPE_BASE && !type_is_array(type);
}

/* The same in a restored database. It keeps bytes from being read as a type that they are not. */
static uint32 type_tag(Oid type)
{
    if (type < FirstGenbkiObjectId)
        return type;

    const char *name = format_type_be_qualified(type);
    name = strrchr(name, '.') ? strrchr(name, '.') + 1 : name;
    return hash_bytes((const unsigned char *)name, (int)strlen(name));
}

void cmq_value_write(StringInfo out, Datum value, Oid type)
{
    int16 length;
    bool by_value, is_varlena;
    Oid output;

    if (!holds_no_oid(type)) {
        getTypeOutputInfo(type, &output, &is_varlena);
        appendStringInfoChar(out, AS_TEXT);
        appendStringInfoString(out, OidOutputFunctionCall(output, value));
        return;
    }
    get_typlenbyval(type, &length, &by_value);
    appendStringInfoChar(out, AS_STORED);
    appendBinaryStringInfo(out, (char *)&(uint32){type_tag(type)}, sizeof(uint32));
    if (length > 0) {
        appendBinaryStringInfo(out, by_value ? (char *)&value : DatumGetPointer(value), length);
    } else {
        struct varlena *whole = PG_DETOAST_DATUM_PACKED(value);
        appendBinaryStringInfo(out, VARDATA_ANY(whole), VARSIZE_ANY_EXHDR(whole));
    }
}

Datum cmq_value_read(MqBytes bytes, Oid type)
{
    MqReader reader = mq_reader(bytes);
    uint8 form = mq_get_u8(&reader);
    uint32 tag = form == AS_STORED ? mq_get_u32(&reader) : 0;
    int size = (int)(reader.end - reader.at);
    int16 length;
    bool by_value;
    Oid input, parameter;

    if (form == AS_TEXT) {
        getTypeInputInfo(type, &input, &parameter);
        return OidInputFunctionCall(input, pnstrdup(reader.at, size), parameter, -1);
    }
    get_typlenbyval(type, &length, &by_value);
    if (tag != type_tag(type) || !holds_no_oid(type) || (length != -1 && length != size))
        elog(ERROR, "a captured value is not of type %s", format_type_be(type));
    if (length == -1)
        return PointerGetDatum(cstring_to_text_with_len(reader.at, size));

    char *aligned = memcpy(palloc(size), reader.at, size);
    return fetch_att(aligned, by_value, length);
}

bool cmq_value_is_text(MqBytes bytes)
{
    return bytes.size > 0 && bytes.data[0] == AS_TEXT;
}
