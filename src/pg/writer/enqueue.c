#include "postgres.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "replication/logicalworker.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "pg/common/catalog.h"
#include "pg/common/shared.h"
#include "pg/worker/launch.h"
#include "pg/writer/enqueue.h"

/* What the records written so far have told their reader. */
typedef struct Context {
    CommandId command; /* of the step in hand */
    int32 table, shard, truncated;
    int64 transaction; /* the position of its first row */
    bool any, waits, has_shard;
} Context;

/*
 * How things stood when a subtransaction first wrote. A row flushed inside it dies with it, so
 * the outer records that such a row took are kept here, to be put back.
 */
typedef struct Savepoint {
    struct Savepoint *outer;
    int level;
    Context context;
    size_t size;
    char *flushed;
} Savepoint;

/* What this transaction has for one worker. */
typedef struct Batch {
    MqBuffer pending;
    Context context;
    Savepoint *savepoints;
} Batch;

static const Context no_context = {.command = InvalidCommandId};

static Batch batches[CMQ_MAX_WORKERS];
static int batch_count; /* this process has written to none beyond */

/*
 * Positions start from the clock. Should that have gone back since rows were queued, by a restart,
 * a failover or a restore, new rows must still sort after them, and after prepared ones.
 */
static void seed_position(int worker, Oid queue_id)
{
    pg_atomic_uint64 *counter = &cmq_shared()->position;
    CmqSlot *slot = cmq_slot(MyDatabaseId, worker);
    uint64 highest = 0;
    bool is_null;

    if (slot && slot->seeded_queue == queue_id)
        return;

    Relation queue = cmq_relation_open(CMQ_QUEUE, AccessShareLock);
    TableScanDesc scan = table_beginscan(queue, SnapshotAny, 0, NULL);
    for (HeapTuple row; (row = heap_getnext(scan, ForwardScanDirection));) {
        Datum position = heap_getattr(row, CMQ_QUEUE_POSITION, RelationGetDescr(queue), &is_null);
        highest = Max(highest, DatumGetUInt64(position));
    }
    table_endscan(scan);
    table_close(queue, NoLock);
    for (uint64 seen = pg_atomic_read_u64(counter); seen <= highest;)
        if (pg_atomic_compare_exchange_u64(counter, &seen, highest + 1))
            break;
    if (slot)
        slot->seeded_queue = queue_id;
}

void cmq_queue_insert(int worker, int64 *transaction, bool waits, MqBytes data)
{
    seed_position(Max(worker, 0), cmq_relation_id(CMQ_QUEUE));

    int64 position = (int64)pg_atomic_fetch_add_u64(&cmq_shared()->position, 1);
    text *bytes = cstring_to_text_with_len(data.data, (int)data.size);
    if (!*transaction)
        *transaction = position;
    cmq_row_insert(CMQ_QUEUE,
                   (Datum[]){Int16GetDatum(worker),
                             UInt64GetDatum(U64FromFullTransactionId(GetTopFullTransactionId())),
                             Int64GetDatum(position), Int64GetDatum(*transaction),
                             TimestampTzGetDatum(GetCurrentTimestamp()), BoolGetDatum(waits),
                             PointerGetDatum(bytes)},
                   NULL);
    pfree(bytes);
}

static void flush(int worker)
{
    Batch *batch = &batches[worker];

    for (Savepoint *saved = batch->savepoints; saved && !saved->flushed; saved = saved->outer)
        saved->flushed = memcpy(MemoryContextAlloc(TopTransactionContext, saved->size + 1),
                                batch->pending.data, saved->size);
    /* This transaction may have dropped the extension. */
    if (OidIsValid(cmq_relation_id(CMQ_QUEUE)))
        cmq_queue_insert(worker, &batch->context.transaction, batch->context.waits,
                         mq_buffer_bytes(&batch->pending));
    mq_buffer_clear(&batch->pending);
}

static void on_transaction(XactEvent event, void *unused)
{
    bool ends = event == XACT_EVENT_COMMIT || event == XACT_EVENT_PREPARE;

    for (int worker = 0; worker < batch_count; worker++) {
        Batch *batch = &batches[worker];

        if ((event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE) &&
            batch->pending.size > 0)
            flush(worker);
        if (event == XACT_EVENT_PREPARE && batch->context.transaction)
            cmq_expect_commit(worker);
        if (ends && batch->context.transaction)
            cmq_wake_worker(worker, false);
        if (ends || event == XACT_EVENT_ABORT) {
            mq_buffer_clear(&batch->pending);
            batch->context = no_context;
            batch->savepoints = NULL;
        }
    }
}

static void pop_savepoint(Batch *batch)
{
    Savepoint *saved = batch->savepoints;

    batch->savepoints = saved->outer;
    if (saved->flushed)
        pfree(saved->flushed);
    pfree(saved);
}

static void on_subtransaction(SubXactEvent event, SubTransactionId self, SubTransactionId parent,
                              void *unused)
{
    for (Batch *batch = batches; batch < batches + batch_count; batch++) {
        Savepoint *saved = batch->savepoints;

        if (!saved || saved->level != GetCurrentTransactionNestLevel())
            continue;
        if (event == SUBXACT_EVENT_ABORT_SUB) {
            batch->pending.size = saved->flushed ? 0 : saved->size;
            if (saved->flushed)
                mq_put(&batch->pending, saved->flushed, saved->size);
            batch->context = saved->context;
            pop_savepoint(batch);
        } else if (event == SUBXACT_EVENT_COMMIT_SUB) {
            if (--saved->level == (saved->outer ? saved->outer->level : 1))
                pop_savepoint(batch);
        }
    }
}

static Batch *prepare_to_write(int worker)
{
    static MqAccount account;
    int level = GetCurrentTransactionNestLevel();
    Batch *batch = &batches[worker];

    if (batch_count == 0) {
        RegisterXactCallback(on_transaction, NULL);
        RegisterSubXactCallback(on_subtransaction, NULL);
    }
    while (batch_count <= worker)
        batches[batch_count++] = (Batch){.pending.account = &account, .context = no_context};
    if (level > (batch->savepoints ? batch->savepoints->level : 1)) {
        Savepoint *saved = MemoryContextAlloc(TopTransactionContext, sizeof *saved);
        *saved = (Savepoint){batch->savepoints, level, batch->context, batch->pending.size, NULL};
        batch->savepoints = saved;
    }
    return batch;
}

/*
 * A statement is known by its snapshot's command id, which, unlike the transaction's, stays put
 * while it calls functions. A subscriber applies each row under a new one, but as one step.
 */
static CommandId running_command(void)
{
    if (IsLogicalWorker())
        return FirstCommandId;
    return ActiveSnapshotSet() ? GetActiveSnapshot()->curcid : GetCurrentCommandId(false);
}

void cmq_enqueue(int worker, int32 table, const MqRecord *record)
{
    CommandId command = running_command();
    Batch *batch = prepare_to_write(worker);
    Context *context = &batch->context;

    if (command != context->command) {
        mq_record_write(&batch->pending,
                        &(MqRecord){.type = MQ_RECORD_STEP, .time = GetCurrentTimestamp()});
        context->command = command;
    }
    if (table != context->table) {
        mq_record_write(&batch->pending, &(MqRecord){.type = MQ_RECORD_TABLE, .id = table});
        context->table = table;
        context->has_shard = false;
    }
    mq_record_write(&batch->pending, record);
    context->any = true;
    context->truncated = record->type == MQ_RECORD_TRUNCATE ? table : 0;
    if (batch->pending.size >= MQ_PIECE_SIZE)
        flush(worker);
}

void cmq_enqueue_shard(int worker, int32 table, int32 shard)
{
    Context *context = &batches[worker].context;

    if (context->table == table && context->has_shard && context->shard == shard)
        return;
    cmq_enqueue(worker, table, &(MqRecord){.type = MQ_RECORD_SHARD, .id = shard});
    context->shard = shard;
    context->has_shard = true;
}

void cmq_enqueue_end_step(int worker)
{
    batches[worker].context.command = InvalidCommandId;
}

void cmq_enqueue_after_higher_workers(int worker)
{
    prepare_to_write(worker)->context.waits = true;
}

bool cmq_enqueued_truncate(int worker, int32 table)
{
    return batches[worker].context.truncated == table &&
           batches[worker].context.command == running_command();
}

bool cmq_enqueued_any(void)
{
    for (int worker = 0; worker < batch_count; worker++)
        if (batches[worker].context.any)
            return true;
    return false;
}
