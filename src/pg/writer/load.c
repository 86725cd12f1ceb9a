/*
 * Puts the rows of a whole table, or partition, into the queue. The caller's lock keeps writers
 * out, so the load has its place among their fixes, and the worker never reads a user's table.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "catalog/pg_inherits.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "engine/engine.h"
#include "engine/geom/wkb.h"
#include "pg/common/catalog.h"
#include "pg/common/layout.h"
#include "pg/common/spec.h"
#include "pg/writer/enqueue.h"

typedef void (*TakeFix)(void *context, const MqFix *fix);

static AttrNumber *column_numbers(const CmqLayout *layout, Oid partition)
{
    AttrNumber *numbers = palloc(layout->column_count * sizeof *numbers);

    for (int i = 0; i < layout->column_count; i++) {
        numbers[i] = get_attnum(partition, layout->columns[i].name);
        if (numbers[i] <= 0 || get_atttype(partition, numbers[i]) != layout->columns[i].type)
            ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
                    errmsg("column \"%s\" of table \"%s\" does not exist", layout->columns[i].name,
                           get_rel_name(partition)));
    }
    return numbers;
}

static void scan_partition(const CmqLayout *layout, Relation partition, TakeFix take, void *context)
{
    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "row", ALLOCSET_DEFAULT_SIZES);
    AttrNumber *numbers = column_numbers(layout, RelationGetRelid(partition));
    NullableDatum *row = palloc(layout->column_count * sizeof *row);
    Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
    TupleTableSlot *slot = table_slot_create(partition, NULL);
    TableScanDesc scan = table_beginscan(partition, snapshot, 0, NULL);

    while (table_scan_getnextslot(scan, ForwardScanDirection, slot)) {
        MemoryContext outer = MemoryContextSwitchTo(memory);
        uint64 scratch;
        MqFix fix;

        CHECK_FOR_INTERRUPTS();
        for (int i = 0; i < layout->column_count; i++)
            row[i].value = slot_getattr(slot, numbers[i], &row[i].isnull);
        cmq_layout_fix(layout, row, &scratch, &fix);
        take(context, &fix);
        MemoryContextSwitchTo(outer);
        MemoryContextReset(memory);
    }
    table_endscan(scan);
    ExecDropSingleTupleTableSlot(slot);
    UnregisterSnapshot(snapshot);
    MemoryContextDelete(memory);
}

static void scan_all(const CmqLayout *layout, List *relations, TakeFix take, void *context)
{
    ListCell *cell;

    foreach (cell, relations) {
        Relation partition = table_open(lfirst_oid(cell), ShareRowExclusiveLock);
        if (partition->rd_rel->relkind == RELKIND_RELATION)
            scan_partition(layout, partition, take, context);
        table_close(partition, NoLock);
    }
}

static List *with_partitions(Oid relation)
{
    return get_rel_relkind(relation) == RELKIND_PARTITIONED_TABLE
               ? find_all_inheritors(relation, ShareRowExclusiveLock, NULL)
               : list_make1_oid(relation);
}

static void enqueue(const CmqLayout *layout, MqRecord record)
{
    cmq_enqueue(layout->worker, layout->id, &record);
}

static void enqueue_fix(void *layout, const MqFix *fix)
{
    enqueue(layout, (MqRecord){.type = MQ_RECORD_FIX, .fix = *fix});
}

static void enqueue_delete(void *layout, const MqFix *fix)
{
    if (fix->has_id)
        enqueue(layout, (MqRecord){.type = MQ_RECORD_DELETE, .fix = *fix});
}

static void ignore_rejection(const MqTable *table, MqBytes id, const char *reason)
{
}

static void keep_if_newest(void *table, const MqFix *fix)
{
    mq_table_put(table, fix);
    mq_engine_step(((MqTable *)table)->engine, true);
}

static void enqueue_objects(const CmqLayout *layout, MqTable *table)
{
    static MqAccount account;
    static MqBuffer wkb = {.account = &account};

    for (MqSlot slot = 1; slot < table->objects.count; slot++) {
        const MqObject *object = mq_object(table, slot);
        mq_buffer_clear(&wkb);
        if (object->has_shape)
            mq_wkb_write(&wkb, mq_object_geom(table, slot), 0);
        enqueue_fix((void *)layout,
                    &(MqFix){.id = mq_object_id(table, slot),
                             .values = mq_object_values(table, slot),
                             .wkb = mq_buffer_bytes(&wkb),
                             .point = object->at,
                             .time = object->time,
                             .form = object->has_shape ? MQ_FORM_WKB : MQ_FORM_POINT,
                             .has_id = true,
                             .has_time = true});
    }
}

/* A log may be vast, so a table of the engine's picks out each object's newest usable fix. */
static void load_history(const CmqLayout *layout, List *relations)
{
    MqEngine *engine = mq_engine_new((MqHost){.reject = ignore_rejection});

    PG_TRY();
    {
        MqTable *table = mq_table_new(engine, layout->id, cmq_spec_settings(layout->spec));
        engine->now = GetCurrentTimestamp();
        table->max_speed = INFINITY; /* rows come in no order */
        scan_all(layout, relations, keep_if_newest, table);
        enqueue_objects(layout, table);
    }
    PG_FINALLY();
    {
        mq_engine_free(engine);
    }
    PG_END_TRY();
}

static void load_relation(const CmqLayout *layout, Oid relation)
{
    if (layout->distributed)
        cmq_enqueue_shard(layout->worker, layout->id, cmq_layout_piece(layout, relation).shard);
    if (layout->history)
        load_history(layout, with_partitions(relation));
    else
        scan_all(layout, with_partitions(relation), enqueue_fix, (void *)layout);
}

/* The last argument lists the table itself, or its shards on this server. */
PG_FUNCTION_INFO_V1(cmq_load);
Datum cmq_load(PG_FUNCTION_ARGS)
{
    const CmqLayout *layout = cmq_layout(PG_GETARG_INT32(0));
    MqLoad load = PG_GETARG_BOOL(1) ? MQ_LOAD_VALUES : MQ_LOAD_ROWS;
    ArrayIterator relations = array_create_iterator(PG_GETARG_ARRAYTYPE_P(2), 0, NULL);
    Datum relation;
    bool is_null;

    if (!layout)
        elog(ERROR, "no tracked table has id %d", PG_GETARG_INT32(0));
    cmq_enqueue_end_step(layout->worker);
    enqueue(layout, (MqRecord){.type = MQ_RECORD_LOAD_BEGIN, .load = load});
    while (array_iterate(relations, &relation, &is_null))
        load_relation(layout, DatumGetObjectId(relation));
    enqueue(layout, (MqRecord){.type = MQ_RECORD_LOAD_END});
    cmq_enqueue_end_step(layout->worker);
    PG_RETURN_VOID();
}

/* Fires before TRUNCATE, on the table and then on each partition. Row triggers never reach it. */
PG_FUNCTION_INFO_V1(cmq_capture);
Datum cmq_capture(PG_FUNCTION_ARGS)
{
    const TriggerData *call = (TriggerData *)fcinfo->context;

    if (!CALLED_AS_TRIGGER(fcinfo) || !TRIGGER_FIRED_BY_TRUNCATE(call->tg_event) ||
        call->tg_trigger->tgnargs != 1)
        return PointerGetDatum(NULL);

    const CmqLayout *layout = cmq_layout(pg_strtoint32(call->tg_trigger->tgargs[0]));
    CmqPiece piece =
        layout ? cmq_layout_piece(layout, RelationGetRelid(call->tg_relation)) : (CmqPiece){0};
    if (!piece.belongs)
        return PointerGetDatum(NULL);
    if (layout->distributed)
        cmq_enqueue_shard(layout->worker, layout->id, piece.shard);
    if (piece.is_whole)
        enqueue(layout, (MqRecord){.type = MQ_RECORD_TRUNCATE});
    else if (!layout->history && !cmq_enqueued_truncate(layout->worker, layout->id))
        scan_partition(layout, call->tg_relation, enqueue_delete, (void *)layout);
    return PointerGetDatum(NULL);
}
