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
    int32 table, truncated;
    int64 transaction; /* the position of its first row */
    bool any;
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

static const Context no_context = {.command = InvalidCommandId};

static MqAccount account;
static MqBuffer pending = {.account = &account};
static Context context = {.command = InvalidCommandId};
static Savepoint *savepoints;

/*
 * Positions start from the clock. Should that have gone back since rows were queued, by a restart,
 * a failover or a restore, new rows must still sort after them, and after prepared ones.
 */
static void seed_position(Oid queue_id)
{
    pg_atomic_uint64 *counter = &cmq_shared()->position;
    CmqSlot *slot = cmq_slot(MyDatabaseId);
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

static void flush(void)
{
    Oid queue = cmq_relation_id(CMQ_QUEUE);

    for (Savepoint *saved = savepoints; saved && !saved->flushed; saved = saved->outer)
        saved->flushed = memcpy(MemoryContextAlloc(TopTransactionContext, saved->size + 1),
                                pending.data, saved->size);
    if (OidIsValid(queue)) { /* else this transaction has dropped the extension */
        seed_position(queue);

        int64 position = (int64)pg_atomic_fetch_add_u64(&cmq_shared()->position, 1);
        text *data = cstring_to_text_with_len(pending.data, (int)pending.size);
        if (!context.transaction)
            context.transaction = position;
        cmq_row_insert(
            CMQ_QUEUE,
            (Datum[]){UInt64GetDatum(U64FromFullTransactionId(GetTopFullTransactionId())),
                      Int64GetDatum(position), Int64GetDatum(context.transaction),
                      TimestampTzGetDatum(GetCurrentTimestamp()), PointerGetDatum(data)},
            NULL);
        pfree(data);
    }
    mq_buffer_clear(&pending);
}

static void on_transaction(XactEvent event, void *unused)
{
    bool ends = event == XACT_EVENT_COMMIT || event == XACT_EVENT_PREPARE;

    if ((event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE) && pending.size > 0)
        flush();
    if (ends && context.transaction)
        cmq_wake_worker(false);
    if (ends || event == XACT_EVENT_ABORT) {
        mq_buffer_clear(&pending);
        context = no_context;
        savepoints = NULL;
    }
}

static void pop_savepoint(void)
{
    Savepoint *saved = savepoints;

    savepoints = saved->outer;
    if (saved->flushed)
        pfree(saved->flushed);
    pfree(saved);
}

static void on_subtransaction(SubXactEvent event, SubTransactionId self, SubTransactionId parent,
                              void *unused)
{
    Savepoint *saved = savepoints;

    if (!saved || saved->level != GetCurrentTransactionNestLevel())
        return;
    if (event == SUBXACT_EVENT_ABORT_SUB) {
        pending.size = saved->flushed ? 0 : saved->size;
        if (saved->flushed)
            mq_put(&pending, saved->flushed, saved->size);
        context = saved->context;
        pop_savepoint();
    } else if (event == SUBXACT_EVENT_COMMIT_SUB) {
        if (--saved->level == (saved->outer ? saved->outer->level : 1))
            pop_savepoint();
    }
}

static void prepare_to_write(void)
{
    static bool registered;
    int level = GetCurrentTransactionNestLevel();

    if (!registered) {
        RegisterXactCallback(on_transaction, NULL);
        RegisterSubXactCallback(on_subtransaction, NULL);
        registered = true;
    }
    if (level > (savepoints ? savepoints->level : 1)) {
        Savepoint *saved = MemoryContextAlloc(TopTransactionContext, sizeof *saved);
        *saved = (Savepoint){savepoints, level, context, pending.size, NULL};
        savepoints = saved;
    }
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

void cmq_enqueue(int32 table, const MqRecord *record)
{
    CommandId command = running_command();

    prepare_to_write();
    if (command != context.command) {
        mq_record_write(&pending,
                        &(MqRecord){.type = MQ_RECORD_STEP, .time = GetCurrentTimestamp()});
        context.command = command;
    }
    if (table != context.table) {
        mq_record_write(&pending, &(MqRecord){.type = MQ_RECORD_TABLE, .id = table});
        context.table = table;
    }
    mq_record_write(&pending, record);
    context.any = true;
    context.truncated = record->type == MQ_RECORD_TRUNCATE ? table : 0;
    if (pending.size >= MQ_PIECE_SIZE)
        flush();
}

void cmq_enqueue_end_step(void)
{
    context.command = InvalidCommandId;
}

bool cmq_enqueued_truncate(int32 table)
{
    return context.truncated == table && context.command == running_command();
}

bool cmq_enqueued_any(void)
{
    return context.any;
}
