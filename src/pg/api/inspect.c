#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "pg/api/gateway.h"
#include "pg/api/inspect.h"
#include "pg/cluster/citus.h"
#include "pg/common/log.h"
#include "pg/common/postgis.h"
#include "pg/common/registry.h"
#include "pg/common/spec.h"
#include "pg/roads/inspect.h"
#include "pg/worker/launch.h"

const CmqLayout *cmq_readable_layout(Oid relation)
{
    const CmqLayout *layout = cmq_layout_of(relation);

    if (!cmq_layout_readable(layout, GetUserId(), NIL))
        ereport(
            ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
            errmsg("permission denied for table \"%s\"", get_rel_name(relation)),
            errhint("This needs SELECT on its id, position and time, free of row-level security."));
    return layout;
}

bool cmq_may_read_query(const CmqScan *query)
{
    Oid result = DatumGetObjectId(cmq_scan_value(query, CMQ_QUERIES_RESULT));

    for (int column = CMQ_QUERIES_OBJECTS; column <= CMQ_QUERIES_ANCHORS; column++) {
        const CmqLayout *layout = cmq_layout(DatumGetInt32(cmq_scan_value(query, column)));
        if (layout && !cmq_layout_readable(layout, GetUserId(), NIL))
            return false;
    }
    return !OidIsValid(result) || pg_class_aclcheck(result, GetUserId(), ACL_SELECT) == ACLCHECK_OK;
}

/* A safe region's radius tells how far away the nearest anchor is. */
static void check_anchors_readable(const CmqLayout *layout)
{
    CmqScan scan;

    if (superuser())
        return;
    for (cmq_scan_begin(&scan, CMQ_QUERIES, CMQ_ANY_ID, NULL); cmq_scan_next(&scan);)
        if (DatumGetInt32(cmq_scan_value(&scan, CMQ_QUERIES_OBJECTS)) == layout->id &&
            !cmq_may_read_query(&scan))
            ereport(
                ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("permission denied for the safe regions of table \"%s\"",
                       get_rel_name(layout->relation)),
                errhint("This needs SELECT on the result and the anchors of each query on it."));
    cmq_scan_end(&scan);
}

static void free_engine(void *engine)
{
    mq_engine_free(engine);
}

MqEngine *cmq_scratch_engine(void)
{
    MemoryContextCallback *callback = palloc(sizeof *callback);

    *callback = (MemoryContextCallback){free_engine, mq_engine_new((MqHost){0}), NULL};
    MemoryContextRegisterResetCallback(CurrentMemoryContext, callback);
    return callback->arg;
}

MqTable *cmq_stored_table(MqEngine *engine, const CmqLayout *layout)
{
    MqTable *table = mq_table_new(engine, layout->id, cmq_spec_settings(layout->spec));

    cmq_log_restore_table(&(CmqLog){.relation = CMQ_STATE, .id = layout->id}, GetActiveSnapshot(),
                          table);
    return table;
}

static List *readable_columns(const CmqLayout *layout)
{
    List *columns = NIL;

    for (int i = 0; i < layout->column_count; i++)
        if (layout->columns[i].role > CMQ_ROLE_TIME &&
            cmq_layout_readable(layout, GetUserId(), list_make1_int((int)layout->columns[i].key)))
            columns = lappend(columns, &layout->columns[i]);
    return columns;
}

static Datum column_values(List *columns, MqBytes values)
{
    JsonbParseState *object = cmq_object_begin();
    ListCell *cell;

    foreach (cell, columns) {
        const CmqColumn *column = lfirst(cell);
        MqBytes value;
        char *text =
            mq_values_find(values, column->key, &value) ? cmq_column_text(column, value) : NULL;
        if (text)
            cmq_object_add(&object, column->name, text);
    }
    return JsonbPGetDatum(cmq_object_end(&object));
}

void cmq_check_network_readable(const CmqLayout *layout)
{
    const CmqLayout *edges = cmq_layout(cmq_spec_integer(layout->spec, "network_id"));

    if (edges)
        cmq_readable_layout(edges->relation);
}

bool cmq_is_on_nodes(const CmqLayout *layout)
{
    return layout && layout->distributed && !cmq_is_node();
}

Datum cmq_ask_nodes(const char *name, int32 id, const char *object_id, FunctionCallInfo fcinfo)
{
    JsonbParseState *arguments = cmq_object_begin();

    cmq_object_add(&arguments, "id", psprintf("%d", id));
    cmq_object_add(&arguments, "object_id", object_id);
    return cmq_call_inner(name, cmq_object_end(&arguments), fcinfo);
}

/* cmq.positions, and with a fourth column cmq.positions_with_columns. */
PG_FUNCTION_INFO_V1(cmq_positions);
Datum cmq_positions(PG_FUNCTION_ARGS)
{
    const CmqLayout *layout = cmq_readable_layout(PG_GETARG_OID(0));
    const ReturnSetInfo *result = (ReturnSetInfo *)fcinfo->resultinfo;

    /* Predicted positions trace the roads that they run on. */
    if (cmq_spec_is(layout->spec, "predict", "true"))
        cmq_check_network_readable(layout);
    if (cmq_is_on_nodes(layout))
        return cmq_ask_nodes(result->expectedDesc->natts > 3 ? "node_positions_with_columns"
                                                             : "node_positions",
                             layout->id, NULL, fcinfo);

    MqTable *table = cmq_stored_table(cmq_scratch_engine(), layout);
    MqTime as_of = cmq_prepare_positions(table, fcinfo);
    List *columns = readable_columns(layout);
    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "row", ALLOCSET_DEFAULT_SIZES);
    MemoryContext outer = CurrentMemoryContext;

    InitMaterializedSRF(fcinfo, 0);
    for (MqSlot slot = 1; slot < table->objects.count; slot++) {
        if (!mq_object(table, slot)->present)
            continue;
        CHECK_FOR_INTERRUPTS();
        MemoryContextSwitchTo(memory);
        Datum values[] = {
            CStringGetTextDatum(cmq_id_text(mq_object_id(table, slot), layout->id_kind)),
            cmq_geometry_from_geom(mq_roads_position(table, slot, as_of), table->srid),
            TimestampTzGetDatum(mq_object(table, slot)->time),
            result->setDesc->natts > 3 ? column_values(columns, mq_object_values(table, slot)) : 0};
        tuplestore_putvalues(result->setResult, result->setDesc, values, (bool[4]){false});
        MemoryContextSwitchTo(outer);
        MemoryContextReset(memory);
    }
    PG_RETURN_VOID();
}

static Datum make_row(FunctionCallInfo fcinfo, Datum *values)
{
    TupleDesc columns;

    get_call_result_type(fcinfo, NULL, &columns);
    return HeapTupleGetDatum(heap_form_tuple(columns, values, (bool[8]){false}));
}

PG_FUNCTION_INFO_V1(cmq_safe_region);
Datum cmq_safe_region(PG_FUNCTION_ARGS)
{
    const CmqLayout *layout = cmq_readable_layout(PG_GETARG_OID(0));
    uint64 scratch;
    MqBytes id = cmq_id_parse(text_to_cstring(PG_GETARG_TEXT_PP(1)), layout->id_kind, &scratch);
    MqRegion region;

    check_anchors_readable(layout);
    if (cmq_is_on_nodes(layout))
        return cmq_ask_nodes("node_safe_region", layout->id, cmq_id_text(id, layout->id_kind),
                             fcinfo);
    cmq_start_worker(layout->worker);
    if (!cmq_registry_get_region(layout, id, &region))
        PG_RETURN_NULL();
    return make_row(fcinfo,
                    (Datum[]){cmq_geometry_from_geom((MqGeom){region.center, NULL}, layout->srid),
                              Float8GetDatum(region.radius)});
}

PG_FUNCTION_INFO_V1(cmq_readable);
Datum cmq_readable(PG_FUNCTION_ARGS)
{
    const CmqLayout *layout = cmq_layout(PG_GETARG_INT32(0));

    if (layout)
        cmq_start_worker(layout->worker);
    PG_RETURN_BOOL(layout && cmq_layout_readable(layout, GetUserId(), NIL));
}

PG_FUNCTION_INFO_V1(cmq_counters);
Datum cmq_counters(PG_FUNCTION_ARGS)
{
    const CmqLayout *layout = cmq_layout(PG_GETARG_INT32(0));
    CmqEntry entry;

    if (!layout || !cmq_layout_readable(layout, GetUserId(), NIL) ||
        !cmq_registry_get(layout, &entry))
        PG_RETURN_NULL();
    return make_row(fcinfo,
                    (Datum[]){Int64GetDatum(entry.objects), Int64GetDatum(entry.counters.fixes),
                              Int64GetDatum(entry.counters.safe_region_hits),
                              Int64GetDatum(entry.counters.late),
                              Int64GetDatum(entry.counters.rejected),
                              Int64GetDatum(entry.memory_bytes)});
}
