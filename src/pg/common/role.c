#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/resowner.h"
#include "utils/syscache.h"
#include "utils/timeout.h"
#include "utils/timestamp.h"

#include "pg/common/role.h"

#define SAFE_SEARCH_PATH "pg_catalog, pg_temp"

bool cmq_timed_out;

static TimestampTz deadline = DT_NOEND;

void cmq_set_local(const char *name, const char *value)
{
    if (strcmp(GetConfigOption(name, false, false), value) != 0)
        set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
}

CmqIdentity cmq_become(Oid role)
{
    CmqIdentity before;

    GetUserIdAndSecContext(&before.user, &before.security);
    SetUserIdAndSecContext(role, before.security | SECURITY_LOCAL_USERID_CHANGE |
                                     SECURITY_RESTRICTED_OPERATION);
    before.settings = NewGUCNestLevel();
    cmq_set_local("search_path", SAFE_SEARCH_PATH);
    return before;
}

void cmq_return_to(CmqIdentity identity)
{
    AtEOXact_GUC(false, identity.settings);
    SetUserIdAndSecContext(identity.user, identity.security);
}

/* Code can trap an error only by rolling back a subtransaction, so each trap is cancelled in turn.
 */
static void cancel_again(SubXactEvent event, SubTransactionId ended, SubTransactionId parent,
                         void *unused)
{
    if (event == SUBXACT_EVENT_ABORT_SUB && GetCurrentTimestamp() >= deadline)
        InterruptPending = QueryCancelPending = true;
}

static void start_timeout(int timeout)
{
    static bool registered;

    if (timeout == 0)
        return;
    if (!registered)
        RegisterSubXactCallback(cancel_again, NULL);
    registered = true;
    deadline = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), timeout);
    enable_timeout_at(STATEMENT_TIMEOUT, deadline);
}

static void stop_timeout(void)
{
    cmq_timed_out = false;
    if (deadline == DT_NOEND)
        return;
    disable_timeout(STATEMENT_TIMEOUT, false);
    QueryCancelPending = false;
    cmq_timed_out = GetCurrentTimestamp() >= deadline;
    deadline = DT_NOEND;
}

ErrorData *cmq_try_as(Oid role, int timeout, void (*work)(void *context), void *context)
{
    MemoryContext memory = CurrentMemoryContext;
    ResourceOwner resources = CurrentResourceOwner;
    ErrorData *volatile error = NULL;

    BeginInternalSubTransaction(NULL);
    MemoryContextSwitchTo(memory);
    PG_TRY();
    {
        CmqIdentity before = cmq_become(role);
        start_timeout(timeout);
        work(context);
        stop_timeout();
        cmq_return_to(before);
        ReleaseCurrentSubTransaction();
    }
    PG_CATCH();
    {
        stop_timeout();
        MemoryContextSwitchTo(memory);
        error = CopyErrorData();
        FlushErrorState();
        RollbackAndReleaseCurrentSubTransaction();
    }
    PG_END_TRY();
    MemoryContextSwitchTo(memory);
    CurrentResourceOwner = resources;
    return error;
}

Oid cmq_relation_owner(Oid relation)
{
    HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relation));

    if (!tuple)
        return InvalidOid;

    Oid owner = ((Form_pg_class)GETSTRUCT(tuple))->relowner;
    ReleaseSysCache(tuple);
    return owner;
}
