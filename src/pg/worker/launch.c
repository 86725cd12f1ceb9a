#include "postgres.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "storage/ipc.h"
#include "storage/sinval.h"
#include "tcop/tcopprot.h"

#include "pg/worker/launch.h"

#define RESTART_SECONDS 1

/* A worker that has not turned up by now is asked for again. A second one just leaves. */
#define EXPECTED_FOR_MS 5000

PGDLLEXPORT void cmq_launcher_main(Datum unused);

/* The workers that this process could not start. */
static bool refused[CMQ_MAX_WORKERS];

static BackgroundWorker describe(const char *type, const char *function, Oid database)
{
    BackgroundWorker worker = {
        .bgw_flags = BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION,
        .bgw_start_time = BgWorkerStart_RecoveryFinished,
        .bgw_restart_time = RESTART_SECONDS,
        .bgw_main_arg = ObjectIdGetDatum(database),
    };

    strlcpy(worker.bgw_library_name, "continuous_mq", BGW_MAXLEN);
    strlcpy(worker.bgw_function_name, function, BGW_MAXLEN);
    strlcpy(worker.bgw_type, type, BGW_MAXLEN);
    strlcpy(worker.bgw_name, type, BGW_MAXLEN);
    return worker;
}

static bool start_worker(CmqSlot *slot, Oid database, int number)
{
    BackgroundWorker worker = describe("continuous_mq worker", "cmq_worker_main", database);
    TimestampTz now = GetCurrentTimestamp();

    worker.bgw_extra[0] = (char)number;
    LWLockAcquire(&cmq_shared()->lock, LW_EXCLUSIVE);
    bool coming = cmq_slot_is(slot, database, number) &&
                  (slot->state == CMQ_WORKER_RUNNING ||
                   (slot->state == CMQ_WORKER_EXPECTED &&
                    !TimestampDifferenceExceeds(slot->expected_since, now, EXPECTED_FOR_MS)));
    if (!coming && cmq_slot_is(slot, database, number) &&
        RegisterDynamicBackgroundWorker(&worker, NULL)) {
        slot->state = CMQ_WORKER_EXPECTED;
        slot->expected_since = now;
        coming = true;
    }
    LWLockRelease(&cmq_shared()->lock);
    return coming;
}

static void warn_of_no_worker(bool has_slot)
{
    static TimestampTz warned;
    TimestampTz now = GetCurrentTimestamp();

    if (!TimestampDifferenceExceeds(warned, now, 60000))
        return;
    warned = now;
    ereport(WARNING, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
            errmsg("could not start the continuous_mq worker"),
            errdetail("Writes are kept in the queue, and results wait until a worker runs."),
            has_slot ? errhint("Raise max_worker_processes.")
                     : errhint("A server can run at most %d of them.", CMQ_SLOTS));
}

bool cmq_wake_worker(int number, bool urgent)
{
    CmqSlot *slot = cmq_slot(MyDatabaseId, number);

    /* This is a barrier: either a worker that is retiring sees the wake, or we see that it left. */
    if (slot)
        pg_atomic_fetch_add_u64(&slot->wakes, 1);
    if (!slot || (slot->state != CMQ_WORKER_RUNNING && !start_worker(slot, MyDatabaseId, number))) {
        warn_of_no_worker(slot != NULL);
        return false;
    }

    Latch *latch = slot->latch;
    if (latch && (urgent || pg_atomic_read_u32(&slot->listening)))
        SetLatch(latch);
    return true;
}

bool cmq_start_worker(int number)
{
    const CmqSlot *slot = cmq_slot(MyDatabaseId, number);

    refused[number] = RecoveryInProgress() || !slot ||
                      (slot->state != CMQ_WORKER_RUNNING && !cmq_wake_worker(number, false));
    return !refused[number];
}

void cmq_start_refused_workers(void)
{
    for (int number = 0; number < CMQ_MAX_WORKERS; number++)
        if (refused[number])
            cmq_start_worker(number);
}

void cmq_expect_commit(int number)
{
    CmqSlot *slot = cmq_slot(MyDatabaseId, number);

    if (slot)
        pg_atomic_write_u64(&slot->prepared_at, (uint64)GetCurrentTimestamp());
}

/* After any exit but retirement, the postmaster starts the worker again. */
static void release_slot(int code, Datum argument)
{
    CmqSlot *slot = (CmqSlot *)DatumGetPointer(argument);

    LWLockReleaseAll();
    if (slot->latch != MyLatch)
        return;
    LWLockAcquire(&slot->registry_lock, LW_EXCLUSIVE);
    slot->area = DSM_HANDLE_INVALID;
    LWLockRelease(&slot->registry_lock);
    LWLockAcquire(&cmq_shared()->lock, LW_EXCLUSIVE);
    slot->latch = NULL;
    slot->state = CMQ_WORKER_EXPECTED;
    slot->expected_since = GetCurrentTimestamp();
    LWLockRelease(&cmq_shared()->lock);
}

CmqSlot *cmq_worker_claim(void)
{
    Oid database = DatumGetObjectId(MyBgworkerEntry->bgw_main_arg);
    int number = (unsigned char)MyBgworkerEntry->bgw_extra[0];
    CmqSlot *slot = cmq_slot(database, number);

    if (!slot)
        return NULL;
    before_shmem_exit(release_slot, PointerGetDatum(slot));
    LWLockAcquire(&cmq_shared()->lock, LW_EXCLUSIVE);
    bool claimed = cmq_slot_is(slot, database, number) && slot->state != CMQ_WORKER_RUNNING;
    if (claimed) {
        slot->state = CMQ_WORKER_RUNNING;
        slot->latch = MyLatch;
    }
    LWLockRelease(&cmq_shared()->lock);
    return claimed ? slot : NULL;
}

void cmq_worker_retire(CmqSlot *slot, uint64 wakes)
{
    LWLockAcquire(&slot->registry_lock, LW_EXCLUSIVE);
    LWLockAcquire(&cmq_shared()->lock, LW_EXCLUSIVE);
    slot->state = CMQ_WORKER_NONE;
    pg_memory_barrier();

    bool woken = pg_atomic_read_u64(&slot->wakes) != wakes;
    if (woken) {
        slot->state = CMQ_WORKER_RUNNING;
    } else {
        slot->area = DSM_HANDLE_INVALID;
        slot->latch = NULL;
        slot->failures = 0;
        slot->connecting = false;
    }
    LWLockRelease(&cmq_shared()->lock);
    LWLockRelease(&slot->registry_lock);
    if (!woken)
        proc_exit(0);
}

void cmq_launcher_register(void)
{
    BackgroundWorker launcher = describe("continuous_mq launcher", "cmq_launcher_main", InvalidOid);
    RegisterBackgroundWorker(&launcher);
}

static List *ordinary_databases(void)
{
    MemoryContext outer = CurrentMemoryContext;
    List *databases = NIL;

    StartTransactionCommand();
    Relation catalog = table_open(DatabaseRelationId, AccessShareLock);
    TableScanDesc scan = table_beginscan_catalog(catalog, 0, NULL);
    for (HeapTuple tuple; (tuple = heap_getnext(scan, ForwardScanDirection));) {
        Form_pg_database database = (Form_pg_database)GETSTRUCT(tuple);
        MemoryContext inner = MemoryContextSwitchTo(outer);
        if (database->datallowconn && !database->datistemplate && database->datconnlimit != -2)
            databases = lappend_oid(databases, database->oid);
        MemoryContextSwitchTo(inner);
    }
    table_endscan(scan);
    table_close(catalog, AccessShareLock);
    CommitTransactionCommand();
    MemoryContextSwitchTo(outer);
    return databases;
}

/*
 * A database's first worker starts its others. Those that find nothing to do retire, so a little
 * patience frees their process slots.
 */
static void start_patiently(Oid database)
{
    for (int tries = 0; tries < 100; tries++) {
        CmqSlot *slot = cmq_slot(database, 0);
        if (slot && start_worker(slot, database, 0))
            return;
        (void)WaitLatch(MyLatch, WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, 100, PG_WAIT_EXTENSION);
        CHECK_FOR_INTERRUPTS();
    }
    warn_of_no_worker(cmq_slot(database, 0) != NULL);
}

/* It stays, asleep, because only a worker that has not exited is started again after a crash. */
void cmq_launcher_main(Datum unused)
{
    ListCell *cell;

    pqsignal(SIGTERM, die);
    BackgroundWorkerUnblockSignals();
    BackgroundWorkerInitializeConnection(NULL, NULL, 0);

    List *databases = ordinary_databases();
    foreach (cell, databases)
        start_patiently(lfirst_oid(cell));
    for (;;) {
        (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_EXIT_ON_PM_DEATH, -1, PG_WAIT_EXTENSION);
        ResetLatch(MyLatch);
        CHECK_FOR_INTERRUPTS();
        if (catchupInterruptPending)
            ProcessCatchupInterrupt();
    }
}
