/* What the PL/pgSQL behind the gateway cannot do by itself. No user may call these. */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/table.h"
#include "optimizer/optimizer.h"
#include "parser/parse_relation.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"
#include "utils/timestamp.h"
#include "funcapi.h"
#include "utils/array.h"

#include "pg/common/catalog.h"
#include "pg/common/expression.h"
#include "pg/common/role.h"
#include "pg/writer/enqueue.h"

static void enqueue_alone(int worker, int32 table, const MqRecord *record)
{
    cmq_enqueue_end_step(worker);
    cmq_enqueue(worker, table, record);
    cmq_enqueue_end_step(worker);
}

PG_FUNCTION_INFO_V1(cmq_send);
Datum cmq_send(PG_FUNCTION_ARGS)
{
    text *order = PG_GETARG_TEXT_PP(1);

    if (PG_GETARG_BOOL(2))
        cmq_enqueue_after_higher_workers(PG_GETARG_INT16(0));
    enqueue_alone(PG_GETARG_INT16(0), 0,
                  &(MqRecord){.type = MQ_RECORD_ORDER,
                              .text = {VARDATA_ANY(order), VARSIZE_ANY_EXHDR(order)}});
    cmq_catalog_changed();
    PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(cmq_send_time);
Datum cmq_send_time(PG_FUNCTION_ARGS)
{
    enqueue_alone(PG_GETARG_INT16(0), PG_GETARG_INT32(1),
                  &(MqRecord){.type = MQ_RECORD_ADVANCE, .time = PG_GETARG_TIMESTAMPTZ(2)});
    PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(cmq_send_changes);
Datum cmq_send_changes(PG_FUNCTION_ARGS)
{
    bytea *changes = PG_GETARG_BYTEA_PP(1);

    cmq_enqueue(0, 0,
                &(MqRecord){.type = MQ_RECORD_CHANGES,
                            .id = PG_GETARG_INT32(0),
                            .text = {VARDATA_ANY(changes), VARSIZE_ANY_EXHDR(changes)}});
    PG_RETURN_VOID();
}

typedef struct Source {
    const char *label, *text;
} Source;

/* Makes an error point into the filter, and not into the statement that passed it. */
static void point_into_filter(void *context)
{
    const Source *source = context;
    int position = geterrposition();

    if (position > 0) {
        errposition(0);
        internalerrposition(position);
        internalerrquery(source->text);
    }
    errcontext("argument \"%s\"", source->label);
}

static Datum column_names(Oid relation, Node *condition, const char *label)
{
    ArrayBuildState *names = initArrayResult(TEXTOID, CurrentMemoryContext, false);
    Bitmapset *columns = NULL;

    pull_varattnos(condition, 1, &columns);
    for (int bit = -1; (bit = bms_next_member(columns, bit)) >= 0;) {
        AttrNumber number = (AttrNumber)(bit + FirstLowInvalidHeapAttributeNumber);
        if (number <= 0)
            ereport(ERROR, errcode(ERRCODE_INVALID_COLUMN_REFERENCE),
                    errmsg("%s refers to a whole row or a system column", label),
                    errhint("Name the columns that it needs."));
        accumArrayResult(names, CStringGetTextDatum(get_attname(relation, number, false)), false,
                         TEXTOID, CurrentMemoryContext);
    }
    return makeArrayResult(names, CurrentMemoryContext);
}

/* Reads a filter as its author means it, and writes it out with every name qualified. */
PG_FUNCTION_INFO_V1(cmq_parse_filter);
Datum cmq_parse_filter(PG_FUNCTION_ARGS)
{
    Oid relation = PG_GETARG_OID(2);
    Source source = {text_to_cstring(PG_GETARG_TEXT_PP(3)), text_to_cstring(PG_GETARG_TEXT_PP(4))};
    ErrorContextCallback callback = {error_context_stack, point_into_filter, &source};
    Relation table = table_open(relation, AccessShareLock);
    ParseState *state = make_parsestate(NULL);
    CmqIdentity before = cmq_become(PG_GETARG_OID(0));
    TupleDesc result;

    cmq_set_local("search_path", text_to_cstring(PG_GETARG_TEXT_PP(1)));
    addNSItemToQuery(
        state, addRangeTableEntryForRelation(state, table, AccessShareLock, NULL, false, true),
        false, true, true);
    error_context_stack = &callback;
    Node *condition = (Node *)cmq_condition_parse(state, source.text, source.label);
    error_context_stack = callback.previous;
    cmq_return_to(before);
    table_close(table, NoLock);

    Datum columns = column_names(relation, condition, source.label);
    char *sql = deparse_expression(condition, deparse_context_for("t", relation), false, false);
    get_call_result_type(fcinfo, NULL, &result);
    return HeapTupleGetDatum(heap_form_tuple(result, (Datum[]){CStringGetTextDatum(sql), columns},
                                             (bool[]){false, false}));
}
