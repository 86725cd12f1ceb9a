/*
 * Every public function that changes or reads the catalog is this one C function. It turns its
 * arguments into jsonb, and calls the PL/pgSQL function of the same name with an underscore, as
 * the extension's owner. That function is told who called, and checks the privileges.
 */
#include "postgres.h"

#include "catalog/namespace.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/syscache.h"

#include "pg/api/gateway.h"
#include "pg/cluster/citus.h"
#include "pg/common/catalog.h"
#include "pg/common/role.h"

int cmq_gateway_depth;

JsonbParseState *cmq_object_begin(void)
{
    JsonbParseState *object = NULL;

    pushJsonbValue(&object, WJB_BEGIN_OBJECT, NULL);
    return object;
}

static JsonbValue string_value(const char *text)
{
    if (!text)
        return (JsonbValue){.type = jbvNull};
    return (JsonbValue){.type = jbvString, .val.string = {(int)strlen(text), (char *)text}};
}

void cmq_object_add(JsonbParseState **object, const char *name, const char *value)
{
    JsonbValue key = string_value(name), member = string_value(value);

    pushJsonbValue(object, WJB_KEY, &key);
    pushJsonbValue(object, WJB_VALUE, &member);
}

Jsonb *cmq_object_end(JsonbParseState **object)
{
    return JsonbValueToJsonb(pushJsonbValue(object, WJB_END_OBJECT, NULL));
}

/* Values pass through text, so they must print in full, in a form that reads back the same. */
static CmqIdentity become_exactly(Oid role)
{
    CmqIdentity before = cmq_become(role);

    cmq_set_local("DateStyle", "ISO");
    cmq_set_local("IntervalStyle", "postgres");
    cmq_set_local("extra_float_digits", "3");
    cmq_set_local("standard_conforming_strings", "on");
    return before;
}

static void copy_rows(FunctionCallInfo fcinfo)
{
    ReturnSetInfo *result = (ReturnSetInfo *)fcinfo->resultinfo;
    TupleDesc given = SPI_tuptable->tupdesc;

    InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
    bool same = given->natts == result->setDesc->natts;
    for (int i = 0; same && i < given->natts; i++)
        same = TupleDescAttr(given, i)->atttypid == TupleDescAttr(result->setDesc, i)->atttypid;
    if (!same)
        elog(ERROR, "the rows are not of the type that was declared");
    for (uint64 i = 0; i < SPI_processed; i++)
        tuplestore_puttuple(result->setResult, SPI_tuptable->vals[i]);
}

/* Ends the SPI connection, and returns what its last statement gave. */
static Datum finish(FunctionCallInfo fcinfo)
{
    Datum value = 0;

    if (fcinfo && fcinfo->flinfo->fn_retset) {
        copy_rows(fcinfo);
    } else if (fcinfo && SPI_tuptable && SPI_processed > 0 && SPI_tuptable->tupdesc->natts > 1) {
        value = PointerGetDatum(SPI_returntuple(SPI_tuptable->vals[0], SPI_tuptable->tupdesc));
    } else if (fcinfo && SPI_tuptable && SPI_processed > 0) {
        Form_pg_attribute column = TupleDescAttr(SPI_tuptable->tupdesc, 0);
        value = SPI_getbinval(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1, &fcinfo->isnull);
        if (!fcinfo->isnull)
            value = SPI_datumTransfer(value, column->attbyval, column->attlen);
    }
    SPI_finish();
    return value;
}

static bool is_our_context(const char *line)
{
    return strstr(line, "cmq._") || strncmp(line, "SQL function \"_", 15) == 0;
}

/* An error that the caller caused needs no trail through our own functions. */
static void hide_our_context(MemoryContext memory)
{
    MemoryContextSwitchTo(memory);

    ErrorData *error = CopyErrorData();
    FlushErrorState();
    for (char *line = error->context; line && error->sqlerrcode != ERRCODE_INTERNAL_ERROR;) {
        char *end = strchr(line, '\n');
        if (is_our_context(end ? pnstrdup(line, end - line) : line)) {
            error->context =
                line > error->context ? pnstrdup(error->context, line - error->context - 1) : NULL;
            break;
        }
        line = end ? end + 1 : NULL;
    }
    ReThrowError(error);
}

Datum cmq_call_inner(const char *name, Jsonb *arguments, FunctionCallInfo fcinfo)
{
    Datum values[] = {ObjectIdGetDatum(GetUserId()), JsonbPGetDatum(arguments)};
    char *sql = psprintf("SELECT * FROM cmq.%s($1, $2)", quote_identifier(psprintf("_%s", name)));
    MemoryContext memory = CurrentMemoryContext;
    CmqIdentity before = become_exactly(cmq_extension_owner());
    volatile Datum result = 0;

    cmq_gateway_depth++;
    PG_TRY();
    {
        SPI_connect();
        SPI_execute_with_args(sql, 2, (Oid[]){OIDOID, JSONBOID}, values, NULL, false, 0);
        result = finish(fcinfo);
    }
    PG_CATCH();
    {
        cmq_gateway_depth--;
        hide_our_context(memory);
    }
    PG_END_TRY();
    cmq_gateway_depth--;
    cmq_return_to(before);
    cmq_citus_keep_connections();
    return result;
}

/* cmq.unchanged() as a default tells an argument that was left out from one given as NULL. */
static bool was_left_out(FunctionCallInfo fcinfo, int index)
{
    const Node *call = fcinfo->flinfo->fn_expr;
    const Node *argument =
        call && IsA(call, FuncExpr) ? list_nth(((const FuncExpr *)call)->args, index) : NULL;

    if (!PG_ARGISNULL(index) || !argument || !IsA(argument, FuncExpr))
        return false;

    Oid function = ((const FuncExpr *)argument)->funcid;
    return get_func_namespace(function) == get_func_namespace(fcinfo->flinfo->fn_oid) &&
           strcmp(get_func_name(function), "unchanged") == 0;
}

/* A query's name means what it would as a table's name in the caller's own SQL. */
static void add_name(JsonbParseState **object, const char *name)
{
    RangeVar *relation = makeRangeVarFromNameList(stringToQualifiedNameList(name));
    List *path = fetch_search_path(false);
    Oid existing = RangeVarGetRelid(relation, NoLock, true);

    cmq_object_add(object, "name_table", relation->relname);
    if (relation->schemaname || path)
        cmq_object_add(object, "name_schema",
                       relation->schemaname ? relation->schemaname
                                            : get_namespace_name(linitial_oid(path)));
    if (OidIsValid(existing))
        cmq_object_add(object, "name_relation", psprintf("%u", existing));
}

static char *argument_text(Datum value, Oid type)
{
    bool is_varlena;
    Oid output;

    if (type == BOOLOID)
        return DatumGetBool(value) ? "true" : "false";
    getTypeOutputInfo(type, &output, &is_varlena);
    return OidOutputFunctionCall(output, value);
}

PG_FUNCTION_INFO_V1(cmq_gateway);
Datum cmq_gateway(PG_FUNCTION_ARGS)
{
    HeapTuple function = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(fcinfo->flinfo->fn_oid));
    JsonbParseState *object = cmq_object_begin();
    Oid *types;
    char **names, *modes;

    get_func_arg_info(function, &types, &names, &modes);
    cmq_object_add(&object, "search_path", pstrdup(namespace_search_path));
    for (int i = 0; i < PG_NARGS(); i++)
        if (!PG_ARGISNULL(i) && strcmp(names[i], "name") == 0)
            add_name(&object, TextDatumGetCString(PG_GETARG_DATUM(i)));

    CmqIdentity before = become_exactly(GetUserId());
    for (int i = 0; i < PG_NARGS(); i++)
        if (!was_left_out(fcinfo, i))
            cmq_object_add(&object, names[i],
                           PG_ARGISNULL(i) ? NULL : argument_text(PG_GETARG_DATUM(i), types[i]));
    cmq_return_to(before);
    return cmq_call_inner(NameStr(((Form_pg_proc)GETSTRUCT(function))->proname),
                          cmq_object_end(&object), fcinfo);
}

PG_FUNCTION_INFO_V1(cmq_unchanged);
Datum cmq_unchanged(PG_FUNCTION_ARGS)
{
    PG_RETURN_NULL();
}

/* Runs SQL as a role: for its effect, or, when declared to return a set, for its rows. */
PG_FUNCTION_INFO_V1(cmq_run_as);
Datum cmq_run_as(PG_FUNCTION_ARGS)
{
    CmqIdentity before = cmq_become(PG_GETARG_OID(0));

    SPI_connect();
    SPI_execute(text_to_cstring(PG_GETARG_TEXT_PP(1)), false, 0);
    finish(fcinfo->flinfo->fn_retset ? fcinfo : NULL);
    cmq_return_to(before);
    PG_RETURN_VOID();
}
