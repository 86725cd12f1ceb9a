/*
 * The worker's life. Each batch is one transaction that deletes queue rows, and writes results,
 * events, notifications and the engine's state. Any error outside a query's own work ends the
 * process: memory is only a cache, and the next worker starts from the last commit.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/lmgr.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "pg/cluster/handover.h"
#include "pg/cluster/outbox.h"
#include "pg/common/call.h"
#include "pg/common/settings.h"
#include "pg/publish/mailbox.h"
#include "pg/publish/publish.h"
#include "pg/worker/feed.h"
#include "pg/worker/launch.h"
#include "pg/worker/memory.h"
#include "pg/worker/sweep.h"

/* Nothing wakes the worker for COMMIT PREPARED, or for a DROP DATABASE that waits for it. */
#define POLL_MS 1000

/* How often it looks whether it is still held up. */
#define HELD_UP_MS 10

#define LONGEST_BACKOFF_MS 30000

/* A batch stops taking transactions here, so that results keep coming while it catches up. */
#define BATCH_BYTES ((size_t)4 * 1024 * 1024)

/* A batch larger than either of these shows a stream of writes, which pays to be gathered. */
#define QUIET_TRANSACTIONS 2
#define QUIET_BYTES 4096

/* With more transactions than this in one batch, the worker counts as behind. */
#define BEHIND_TRANSACTIONS 16

PGDLLEXPORT void cmq_worker_main(Datum argument);

typedef struct Batch {
    int transactions;
    size_t bytes;
    bool unwanted; /* it serves no table */
    bool held_up;  /* by another worker, or by a shard that is moving */
} Batch;

static CmqSlot *slot;

static void wait_for(long milliseconds)
{
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, milliseconds,
                    PG_WAIT_EXTENSION);
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
    if (ConfigReloadPending) {
        ConfigReloadPending = false;
        ProcessConfigFile(PGC_SIGHUP);
    }
}

static bool sync_is_asked(void)
{
    return pg_atomic_read_u64(&slot->sync_asked) > pg_atomic_read_u64(&slot->sync_done);
}

/* Waits out the time, however many writers commit meanwhile. */
static void pause_for(long milliseconds, bool until_sync)
{
    TimestampTz end = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), milliseconds);

    for (long left; (left = TimestampDifferenceMilliseconds(GetCurrentTimestamp(), end)) > 0 &&
                    !(until_sync && sync_is_asked());)
        wait_for(left);
}

/* Dropping, renaming or copying a database locks it, and then waits a while for others to leave. */
static void step_aside_if_asked(void)
{
    LOCKTAG tag;

    SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, MyDatabaseId, 0);
    if (LockAcquire(&tag, RowExclusiveLock, false, true) == LOCKACQUIRE_NOT_AVAIL)
        proc_exit(1); /* the next worker queues for the same lock as it connects */
    LockRelease(&tag, RowExclusiveLock, false);
}

/* After a restart their timers must run, whether or not anyone writes to their tables. */
static void start_other_workers(void)
{
    static const struct {
        CmqRelation relation;
        int column;
    } lists[] = {{CMQ_TABLES, CMQ_TABLES_WORKER}, {CMQ_APPLIED, CMQ_APPLIED_WORKER}};
    CmqScan scan;

    for (size_t i = 0; i < lengthof(lists); i++) {
        for (cmq_scan_begin(&scan, lists[i].relation, CMQ_ANY_ID, NULL); cmq_scan_next(&scan);)
            cmq_start_worker(DatumGetInt16(cmq_scan_value(&scan, lists[i].column)));
        cmq_scan_end(&scan);
    }
}

static bool may_go_on(Relation queue)
{
    int awaited = cmq_queue_awaited_worker(queue);

    if (awaited >= 0)
        cmq_start_worker(awaited);
    return cmq_handover_send() && awaited < 0;
}

static void feed_batch(Relation queue, Batch *batch)
{
    for (CmqCursor cursor;;) {
        batch->held_up = !may_go_on(queue);
        if (batch->held_up || batch->bytes >= BATCH_BYTES || !cmq_cursor_open(queue, &cursor))
            break;
        cmq_feed_transaction(&cursor, ++batch->transactions > BEHIND_TRANSACTIONS);
        cmq_queue_consume(queue);
        batch->bytes += cursor.bytes_read;
        cmq_deleted_bytes[CMQ_QUEUE] += cursor.bytes_read;
    }
    if (cmq_queue_is_drained() && !batch->held_up)
        batch->held_up = cmq_handover_receive(queue);
}

/* Returns the latest call of cmq.sync() that this batch answers. */
static uint64 work(Batch *batch, uint64 ticket, TimestampTz began)
{
    static uint64 polled_ticket;
    static TimestampTz polled_at;
    Relation queue = cmq_relation_open(CMQ_QUEUE, RowExclusiveLock);

    if (cmq_queue_poll(queue, slot->number)) {
        polled_ticket = ticket;
        polled_at = began;
        cmq_handover_look(queue);
    }
    if (!cmq_runtime.engine) {
        start_other_workers();
        cmq_runtime_load();
    }
    cmq_runtime.engine->max_pairs = (uint32)cmq_max_pairs;
    cmq_memory_enforce();
    cmq_mailbox_screen_all();
    feed_batch(queue, batch);
    table_close(queue, NoLock);

    /* A timer must not overtake a fix that is still in the queue. */
    if (cmq_queue_is_drained())
        mq_engine_advance(cmq_runtime.engine, polled_at);
    mq_engine_settle(cmq_runtime.engine);
    cmq_publish_all(sync_is_asked());
    cmq_runtime_save();
    batch->unwanted = cmq_queue_is_drained() && cmq_runtime.engine->tables.count == 0;
    return cmq_queue_is_drained() ? polled_ticket : 0;
}

/* False if the extension is not there. Holds it in place until the transaction ends. */
static bool lock_extension(void)
{
    static Oid known;
    Oid queue = cmq_relation_id(CMQ_QUEUE);

    if (OidIsValid(queue))
        LockRelationOid(queue, RowExclusiveLock);
    if (queue != cmq_relation_id(CMQ_QUEUE) || (OidIsValid(known) && queue != known))
        return false;
    known = queue;
    return OidIsValid(queue);
}

static Batch run_batch(void)
{
    uint64 ticket = pg_atomic_read_u64(&slot->sync_asked), answered = 0;
    TimestampTz began = GetCurrentTimestamp();
    Batch batch = {.unwanted = true};
    bool restarted = !cmq_runtime.engine; /* so a backlog may be of any age */

    SetCurrentStatementStartTimestamp();
    StartTransactionCommand();
    MemoryContextSwitchTo(cmq_runtime.batch);
    step_aside_if_asked();
    if (lock_extension()) {
        PushActiveSnapshot(GetTransactionSnapshot());
        batch.unwanted = false;
        if (cmq_runtime.engine ||
            !DatumGetBool(cmq_select("SELECT cmq._is_being_restored()", true)))
            answered = work(&batch, ticket, began);
        PopActiveSnapshot();
    } else if (cmq_runtime.engine && OidIsValid(cmq_relation_id(CMQ_QUEUE))) {
        proc_exit(1); /* the extension was dropped and made again */
    }
    CommitTransactionCommand();
    MemoryContextReset(cmq_runtime.batch);
    if (cmq_runtime.engine)
        cmq_runtime_share(restarted ? 0 : pg_atomic_read_u64(&slot->sync_done));
    slot->failures = 0;
    if (cmq_queue_is_drained())
        slot->culprit = cmq_runtime.culprit = 0;
    if (slot->number == 0)
        cmq_outbox_send();

    if (answered > pg_atomic_read_u64(&slot->sync_done)) {
        pg_atomic_write_u64(&slot->sync_done, answered);
        ConditionVariableBroadcast(&slot->synced);
    }
    return batch;
}

/* The next worker would run out of memory too, so it is told to fail the largest query. */
static Batch run_batch_or_blame(void)
{
    Batch batch;

    PG_TRY();
    {
        batch = run_batch();
    }
    PG_CATCH();
    {
        if (geterrcode() == ERRCODE_OUT_OF_MEMORY && cmq_runtime.engine)
            slot->culprit = cmq_runtime_largest_query();
        PG_RE_THROW();
    }
    PG_END_TRY();
    return batch;
}

static void sleep_until_woken(uint64 wakes)
{
    TimestampTz due = cmq_runtime.engine
                          ? Min(mq_engine_next_due(cmq_runtime.engine), cmq_publish_next_due())
                          : DT_NOEND;
    TimestampTz now = GetCurrentTimestamp();
    long since_prepare =
        TimestampDifferenceMilliseconds((TimestampTz)pg_atomic_read_u64(&slot->prepared_at), now);

    due = Max(now, Min(due, TimestampTzPlusMilliseconds(now, Min(since_prepare + 1, POLL_MS))));

    /* This is a barrier: either a writer sees that we listen, or we see its wake. */
    pg_atomic_exchange_u32(&slot->listening, 1);
    wait_for(pg_atomic_read_u64(&slot->wakes) == wakes ? TimestampDifferenceMilliseconds(now, due)
                                                       : 0);
    pg_atomic_write_u32(&slot->listening, 0);
}

/* What a database's owner has set for its sessions must not steer the worker. */
static void fix_settings(void)
{
    static const char *const settings[][2] = {
        {"search_path", "pg_catalog, pg_temp"},
        {"role", "none"},
        {"deadlock_timeout", "100ms"}, /* so that the worker gives way, and not a user */
        {"default_transaction_isolation", "read committed"},
        {"default_transaction_read_only", "off"},
        {"lock_timeout", "0"},
        {"session_replication_role", "origin"},
        {"standard_conforming_strings", "on"},
        {"exit_on_error", "off"},
        {"DateStyle", "ISO"},
    };

    for (size_t i = 0; i < lengthof(settings); i++)
        SetConfigOption(settings[i][0], settings[i][1], PGC_SUSET, PGC_S_OVERRIDE);
}

static void connect_to(Oid database)
{
    /* The database has gone, or takes no connections. A write to it will start a new worker. */
    if (slot->connecting)
        cmq_worker_retire(slot, pg_atomic_read_u64(&slot->wakes));
    if (slot->failures++ > 1) {
        long pause = Min(250L << Min(slot->failures, 10), LONGEST_BACKOFF_MS);
        ereport(
            LOG,
            errmsg(
                "the continuous_mq worker of database %u keeps failing, and starts again in %ld s",
                database, pause / 1000));
        pause_for(pause, false);
    }
    slot->connecting = true;
    BackgroundWorkerInitializeConnectionByOid(database, InvalidOid, 0);
    slot->connecting = false;
    pgstat_report_appname("continuous_mq worker");
    fix_settings();
}

void cmq_worker_main(Datum argument)
{
    pqsignal(SIGTERM, die);
    pqsignal(SIGHUP, SignalHandlerForConfigReload);
    BackgroundWorkerUnblockSignals();
    slot = cmq_worker_claim();
    if (!slot)
        proc_exit(0);
    connect_to(DatumGetObjectId(argument));
    cmq_registry_create(slot);
    cmq_runtime.worker = slot->number;
    cmq_runtime.culprit = slot->culprit;
    cmq_runtime.batch =
        AllocSetContextCreate(TopMemoryContext, "cmq batch", ALLOCSET_DEFAULT_SIZES);

    for (;;) {
        uint64 wakes = pg_atomic_read_u64(&slot->wakes);

        pg_read_barrier();
        cmq_start_refused_workers();
        pgstat_report_activity(STATE_RUNNING, NULL);
        Batch batch = run_batch_or_blame();
        cmq_sweep(CMQ_QUEUE);
        cmq_sweep(CMQ_STATE);
        cmq_sweep(CMQ_OUTBOX);
        pgstat_report_stat(batch.transactions == 0);
        pgstat_report_activity(STATE_IDLE, NULL);
        if (batch.unwanted)
            cmq_worker_retire(slot, wakes);
        else if (!cmq_queue_is_drained() || batch.held_up)
            wait_for(batch.held_up ? HELD_UP_MS : 0);
        else if (batch.transactions > QUIET_TRANSACTIONS || batch.bytes > QUIET_BYTES)
            pause_for(cmq_batch_delay, true);
        else
            sleep_until_woken(wakes);
    }
}
