/* The waiting behind cmq.sync(). */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"

#include "pg/cluster/citus.h"
#include "pg/common/registry.h"
#include "pg/worker/launch.h"
#include "pg/writer/enqueue.h"

/* How often a waiter makes sure that a worker is coming, and retries a query that is locked out. */
#define RECHECK_MS 100

static void refuse(const char *why, const char *hint)
{
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("cmq.sync cannot wait %s", why), errhint("%s", hint));
}

PG_FUNCTION_INFO_V1(cmq_check_can_wait);
Datum cmq_check_can_wait(PG_FUNCTION_ARGS)
{
    if (RecoveryInProgress())
        refuse("on a standby", "Call it on the primary, and then wait for the standby to replay.");
    if (cmq_is_node())
        refuse("on a Citus node", "Call it on the coordinator, where the results are.");
    if (IsolationUsesXactSnapshot())
        refuse(
            "at isolation level REPEATABLE READ or above",
            "This transaction would never see the result. Call it before the transaction begins.");
    if (cmq_enqueued_any() || cmq_citus_has_written())
        refuse("for this transaction's own fixes or queries",
               "The worker sees only what is committed. COMMIT first.");
    if (MyBgworkerEntry && strcmp(MyBgworkerEntry->bgw_library_name, "continuous_mq") == 0)
        refuse("inside the worker", "Do not call it from a filter, or a trigger on a result.");
    PG_RETURN_VOID();
}

/* The ticket of a batch that began after this call, if it commits by the deadline. Else 0. */
static uint64 await_batch(int worker, TimestampTz deadline)
{
    CmqSlot *slot = cmq_slot(MyDatabaseId, worker);
    uint64 ticket = slot ? pg_atomic_add_fetch_u64(&slot->sync_asked, 1) : 0;

    if (!slot) {
        cmq_wake_worker(worker, true); /* for its warning */
        return 0;
    }
    ConditionVariablePrepareToSleep(&slot->synced);
    for (bool quiet = true; pg_atomic_read_u64(&slot->sync_done) < ticket;) {
        TimestampTz now = GetCurrentTimestamp();
        if (quiet)
            cmq_wake_worker(worker, true);
        if (now >= deadline)
            break;

        TimestampTz until = Min(deadline, TimestampTzPlusMilliseconds(now, RECHECK_MS));
        quiet = ConditionVariableTimedSleep(
            &slot->synced, TimestampDifferenceMilliseconds(now, until), PG_WAIT_EXTENSION);
    }
    ConditionVariableCancelSleep();
    return pg_atomic_read_u64(&slot->sync_done) >= ticket ? ticket : 0;
}

/* 0 once in step. At the deadline, the id of a query that is locked out, or else -1. */
PG_FUNCTION_INFO_V1(cmq_await);
Datum cmq_await(PG_FUNCTION_ARGS)
{
    int worker = PG_GETARG_INT16(0);
    TimestampTz deadline = PG_GETARG_TIMESTAMPTZ(2);
    uint64 ticket = await_batch(worker, deadline);

    if (!ticket)
        PG_RETURN_INT32(-1);
    for (long pause = 0;; pause = Min(2 * pause + 1, RECHECK_MS)) {
        int32 waiting = cmq_registry_waiting(worker, PG_GETARG_INT32(1), ticket);
        if (!waiting)
            PG_RETURN_INT32(0);
        (void)WaitLatch(MyLatch, WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, pause, PG_WAIT_EXTENSION);
        CHECK_FOR_INTERRUPTS();
        if (GetCurrentTimestamp() >= deadline || !await_batch(worker, deadline))
            PG_RETURN_INT32(waiting);
    }
}
