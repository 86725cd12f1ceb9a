/* The waiting behind cmq.sync(). */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"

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
    if (IsolationUsesXactSnapshot())
        refuse(
            "at isolation level REPEATABLE READ or above",
            "This transaction would never see the result. Call it before the transaction begins.");
    if (cmq_enqueued_any())
        refuse("for this transaction's own fixes or queries",
               "The worker sees only what is committed. COMMIT first.");
    if (MyBgworkerEntry && strcmp(MyBgworkerEntry->bgw_library_name, "continuous_mq") == 0)
        refuse("inside the worker", "Do not call it from a filter, or a trigger on a result.");
    PG_RETURN_VOID();
}

/* Whether a batch that began after this call has committed by the deadline. */
static bool await_batch(TimestampTz deadline)
{
    CmqSlot *slot = cmq_slot(MyDatabaseId);
    uint64 ticket = slot ? pg_atomic_add_fetch_u64(&slot->sync_asked, 1) : 0;

    if (!slot)
        return cmq_wake_worker(true);
    ConditionVariablePrepareToSleep(&slot->synced);
    for (bool quiet = true; pg_atomic_read_u64(&slot->sync_done) < ticket;) {
        TimestampTz now = GetCurrentTimestamp();
        if (quiet)
            cmq_wake_worker(true);
        if (now >= deadline)
            break;

        TimestampTz until = Min(deadline, TimestampTzPlusMilliseconds(now, RECHECK_MS));
        quiet = ConditionVariableTimedSleep(
            &slot->synced, TimestampDifferenceMilliseconds(now, until), PG_WAIT_EXTENSION);
    }
    ConditionVariableCancelSleep();
    return pg_atomic_read_u64(&slot->sync_done) >= ticket;
}

/* 0 once in step. At the deadline, the id of a query that is locked out, or else -1. */
PG_FUNCTION_INFO_V1(cmq_await);
Datum cmq_await(PG_FUNCTION_ARGS)
{
    int32 waiting = -1;

    while (await_batch(PG_GETARG_TIMESTAMPTZ(1))) {
        waiting = cmq_registry_waiting(PG_GETARG_INT32(0));
        if (!waiting)
            break;
        (void)WaitLatch(MyLatch, WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, RECHECK_MS, PG_WAIT_EXTENSION);
        CHECK_FOR_INTERRUPTS();
    }
    PG_RETURN_INT32(waiting);
}
