/*
 * Records each written row. This runs as the WHEN condition of an AFTER ROW trigger, and always
 * says no. PostgreSQL evaluates the condition as it writes the row, so rows arrive in their true
 * order, are not fetched again, and take no room in the queue of deferred trigger calls.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_class.h"
#include "fmgr.h"
#include "nodes/nodeFuncs.h"
#include "replication/logicalworker.h"
#include "utils/lsyscache.h"

#include "pg/common/catalog.h"
#include "pg/common/layout.h"
#include "pg/writer/enqueue.h"

/* The arguments: the table's id, the row's tableoid, the old id if any, and the new row if any. */
enum {
    ARG_TABLE,
    ARG_TABLEOID,
    ARG_COLUMNS
};

typedef struct Capture {
    uint64 generation;
    Oid relation;
    const CmqLayout *layout; /* NULL to ignore the rows */
    int32 shard;
} Capture;

/*
 * Writers need EXECUTE on these functions, so a direct call must not forge a fix. Only a trigger's
 * condition reads a system column from the inner or outer tuple: a plan's nodes never do.
 */
static List *trigger_arguments(FunctionCallInfo fcinfo)
{
    const Node *call = fcinfo->flinfo->fn_expr;
    List *arguments = call && IsA(call, FuncExpr) ? ((const FuncExpr *)call)->args : NIL;
    const Var *tableoid = list_length(arguments) > ARG_COLUMNS ? lsecond(arguments) : NULL;

    if (!tableoid || !IsA(tableoid, Var) || tableoid->varattno != TableOidAttributeNumber ||
        (tableoid->varno != INNER_VAR && tableoid->varno != OUTER_VAR) ||
        !IsA(linitial(arguments), Const))
        ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
                errmsg("function \"%s\" can only be called by the triggers that cmq.track makes",
                       get_func_name(fcinfo->flinfo->fn_oid)));
    return arguments;
}

static bool arguments_fit(const CmqLayout *layout, List *arguments, bool has_old, bool has_new)
{
    int first = ARG_COLUMNS + has_old;

    if (list_length(arguments) != first + (has_new ? layout->column_count : 0))
        return false;
    for (int i = ARG_COLUMNS; i < list_length(arguments); i++)
        if (exprType(list_nth(arguments, i)) != layout->columns[Max(i - first, 0)].type)
            return false;
    return true;
}

/*
 * A row that changes partition can also be shown to the parent, after its delete and insert. What
 * is replicated into a moving shard has been captured on the node that it is leaving.
 */
static bool is_copy(const CmqLayout *layout, Oid relation)
{
    return get_rel_relkind(relation) == RELKIND_PARTITIONED_TABLE ||
           (layout->distributed && IsLogicalWorker());
}

static const Capture *capture_for(FunctionCallInfo fcinfo, bool has_old, bool has_new)
{
    Capture *capture = fcinfo->flinfo->fn_extra;

    if (capture && capture->generation == cmq_catalog_generation &&
        capture->relation == PG_GETARG_OID(ARG_TABLEOID))
        return capture;

    List *arguments = trigger_arguments(fcinfo);
    Capture found = {cmq_catalog_generation, PG_GETARG_OID(ARG_TABLEOID), NULL, 0};
    const CmqLayout *layout = cmq_layout(PG_GETARG_INT32(ARG_TABLE));
    CmqPiece piece = layout ? cmq_layout_piece(layout, found.relation) : (CmqPiece){0};
    found.shard = piece.shard;
    if (piece.belongs && !is_copy(layout, found.relation) &&
        arguments_fit(layout, arguments, has_old, has_new))
        found.layout = layout;
    if (!capture)
        capture = fcinfo->flinfo->fn_extra =
            MemoryContextAlloc(fcinfo->flinfo->fn_mcxt, sizeof found);
    *capture = found;
    return capture;
}

static Datum capture_row(FunctionCallInfo fcinfo, bool has_old, bool has_new)
{
    const Capture *capture = capture_for(fcinfo, has_old, has_new);
    const CmqLayout *layout = capture->layout;
    MqRecord record;
    uint64 scratch, old_scratch;

    if (!layout)
        PG_RETURN_BOOL(false);
    if (layout->distributed)
        cmq_enqueue_shard(layout->worker, layout->id, capture->shard);
    record.type = MQ_RECORD_FIX;
    if (has_new) {
        cmq_layout_fix(layout, fcinfo->args + ARG_COLUMNS + has_old, &scratch, &record.fix);
        record.fix.arrives = true;
    }
    if (has_old && !PG_ARGISNULL(ARG_COLUMNS)) {
        MqBytes old =
            cmq_id_bytes(PG_GETARG_DATUM(ARG_COLUMNS), layout->columns->base_type, &old_scratch);
        if (has_new && record.fix.has_id && mq_bytes_equal(old, record.fix.id))
            record.fix.arrives = false;
        else
            cmq_enqueue(layout->worker, layout->id,
                        &(MqRecord){.type = MQ_RECORD_DELETE, .fix.id = old});
    }
    if (has_new)
        cmq_enqueue(layout->worker, layout->id, &record);
    PG_RETURN_BOOL(false);
}

PG_FUNCTION_INFO_V1(cmq_inserted);
Datum cmq_inserted(PG_FUNCTION_ARGS)
{
    return capture_row(fcinfo, false, true);
}

PG_FUNCTION_INFO_V1(cmq_updated);
Datum cmq_updated(PG_FUNCTION_ARGS)
{
    return capture_row(fcinfo, true, true);
}

PG_FUNCTION_INFO_V1(cmq_deleted);
Datum cmq_deleted(PG_FUNCTION_ARGS)
{
    return capture_row(fcinfo, true, false);
}
