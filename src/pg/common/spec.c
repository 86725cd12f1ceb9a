#include "postgres.h"

#include "nodes/pg_list.h"
#include "utils/builtins.h"

#include "pg/common/spec.h"

static JsonbValue *member(Jsonb *spec, const char *name)
{
    return getKeyJsonValueFromContainer(&spec->root, name, (int)strlen(name), NULL);
}

static char *scalar_text(const JsonbValue *value)
{
    if (value && value->type == jbvString)
        return pnstrdup(value->val.string.val, value->val.string.len);
    if (value && value->type == jbvBool)
        return pstrdup(value->val.boolean ? "true" : "false");
    if (value && value->type == jbvNumeric)
        return DatumGetCString(
            DirectFunctionCall1(numeric_out, NumericGetDatum(value->val.numeric)));
    return NULL;
}

char *cmq_spec_text(Jsonb *spec, const char *name)
{
    return scalar_text(member(spec, name));
}

int32 cmq_spec_integer(Jsonb *spec, const char *name)
{
    char *text = cmq_spec_text(spec, name);
    return text ? pg_strtoint32(text) : 0;
}

bool cmq_spec_is(Jsonb *spec, const char *name, const char *value)
{
    char *text = cmq_spec_text(spec, name);
    return text && strcmp(text, value) == 0;
}

Jsonb *cmq_spec_object(Jsonb *spec, const char *name)
{
    JsonbValue *value = member(spec, name);
    return value && value->type == jbvBinary ? JsonbValueToJsonb(value) : NULL;
}

List *cmq_spec_objects(Jsonb *spec, const char *name)
{
    Jsonb *array = cmq_spec_object(spec, name);
    List *objects = NIL;

    for (uint32 i = 0; array && i < JB_ROOT_COUNT(array); i++)
        objects =
            lappend(objects, JsonbValueToJsonb(getIthJsonbValueFromContainer(&array->root, i)));
    return objects;
}

MqSettings cmq_spec_settings(Jsonb *spec)
{
    const char **settings = palloc((2 * JB_ROOT_COUNT(spec) + 1) * sizeof(char *));
    JsonbIterator *iterator = JsonbIteratorInit(&spec->root);
    JsonbValue value;
    int used = 0;

    for (JsonbIteratorToken token; (token = JsonbIteratorNext(&iterator, &value, true));) {
        if (token == WJB_KEY) {
            settings[used] = scalar_text(&value);
        } else if (token == WJB_VALUE) {
            settings[used + 1] = scalar_text(&value);
            used += settings[used + 1] ? 2 : 0;
        }
    }
    settings[used] = NULL;
    return settings;
}
