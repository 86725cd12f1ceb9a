#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "pg/cluster/gather.h"
#include "pg/common/role.h"
#include "pg/common/settings.h"
#include "pg/publish/notify.h"
#include "pg/publish/publish.h"
#include "pg/publish/results.h"
#include "pg/roads/forecast.h"

/* How long a user's row lock may hold up the other queries, and how soon we then try again. */
#define LOCK_WAIT_MS 50
#define RETRY_MS 500

/* Two tables and three indexes. */
#define LOCKS_A_QUERY 5

#define BACKLOG_PIECE ((size_t)1024 * 1024)

typedef struct Attempt {
    CmqQuery *query;
    MqBytes changes;
    bool prunes;
} Attempt;

static void write_tables(void *context)
{
    const Attempt *attempt = context;

    if (attempt->changes.size > 0) {
        cmq_query_check_privileges(attempt->query);
        attempt->query->publisher->publish(attempt->query, attempt->changes);
        if (OidIsValid(attempt->query->place.forecast))
            cmq_publish_forecast(attempt->query, attempt->changes);
    }
    if (attempt->prunes)
        cmq_prune_events(attempt->query);
}

/* The catalog is read again after the locks, which is when a concurrent unwatch shows. */
static bool lock_tables(CmqQuery *query)
{
    CmqPlace place = *cmq_query_place(query);

    return (!OidIsValid(place.result) ||
            ConditionalLockRelationOid(place.result, RowExclusiveLock)) &&
           (!OidIsValid(place.events) ||
            ConditionalLockRelationOid(place.events, RowExclusiveLock)) &&
           (!OidIsValid(place.forecast) ||
            ConditionalLockRelationOid(place.forecast, RowExclusiveLock));
}

static bool has_expressions(Relation table)
{
    const TupleConstr *constraints = RelationGetDescr(table)->constr;
    bool has = constraints && (constraints->num_check > 0 || constraints->num_defval > 0);
    ListCell *cell;

    for (int i = 0; i < RelationGetNumberOfAttributes(table); i++)
        has |= get_typtype(TupleDescAttr(table->rd_att, i)->atttypid) == TYPTYPE_DOMAIN &&
               get_typdefault(TupleDescAttr(table->rd_att, i)->atttypid);
    foreach (cell, RelationGetIndexList(table)) {
        HeapTuple index = SearchSysCacheCopy1(INDEXRELID, ObjectIdGetDatum(lfirst_oid(cell)));
        has |= !index || !heap_attisnull(index, Anum_pg_index_indexprs, NULL) ||
               !heap_attisnull(index, Anum_pg_index_indpred, NULL);
    }
    return has;
}

static bool has_user_code(Oid relation)
{
    Relation table = OidIsValid(relation) ? try_table_open(relation, NoLock) : NULL;
    bool has = table && (table->trigdesc || has_expressions(table));

    if (table)
        table_close(table, NoLock);
    return has;
}

static bool append_piece(void *buffer, MqBytes piece)
{
    mq_put(buffer, piece.data, piece.size);
    return true;
}

static bool is_passing(const ErrorData *error)
{
    return error->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE ||
           ERRCODE_TO_CATEGORY(error->sqlerrcode) == ERRCODE_TRANSACTION_ROLLBACK ||
           (error->sqlerrcode == ERRCODE_QUERY_CANCELED && !cmq_timed_out);
}

static ErrorData *attempt_as_owner(Attempt *attempt, Oid owner)
{
    CmqQuery *query = attempt->query;
    bool timed = has_user_code(query->place.result) || has_user_code(query->place.events) ||
                 has_user_code(query->place.forecast);
    CmqProgress before = query->progress;

    LockTimeout = LOCK_WAIT_MS;
    ErrorData *error = cmq_try_as(owner, timed ? cmq_user_code_timeout : 0, write_tables, attempt);
    LockTimeout = 0;
    if (error) {
        query->progress = before;
        cmq_notifier_forget(query);
    }
    return error;
}

/* False if the changes must wait. True if they were written, or never can be. */
static bool try_publishing(CmqQuery *query, bool prunes)
{
    MqBuffer all = {.account = query->changes.account};
    Attempt attempt = {query, mq_buffer_bytes(&query->changes), prunes};

    if (!lock_tables(query))
        return false;

    Oid owner = cmq_query_owner(query);
    if (!OidIsValid(owner))
        return true;
    if (query->backlog.bytes > 0) {
        CommandCounterIncrement();
        cmq_log_read(&query->backlog, NULL, append_piece, &all);
        mq_put(&all, query->changes.data, query->changes.size);
        attempt.changes = mq_buffer_bytes(&all);
    }

    const ErrorData *error = attempt_as_owner(&attempt, owner);
    mq_buffer_free(&all);
    if (error && is_passing(error))
        return false;
    if (error)
        cmq_query_fail(query, cmq_timed_out
                                  ? "code on its tables ran for longer than cmq.user_code_timeout"
                                  : error->message);
    return true;
}

static void set_aside(CmqQuery *query)
{
    if (query->backlog.bytes + query->changes.size > (size_t)cmq_max_backlog * 1024 * 1024) {
        cmq_query_fail(query,
                       "its tables stayed locked until its changes exceeded cmq.max_backlog");
        cmq_log_clear(&query->backlog);
        query->retry_at = DT_NOBEGIN; /* once resumed, it would fail again before it had tried */
        return;
    }
    for (size_t done = 0; done < query->changes.size; done += BACKLOG_PIECE)
        cmq_log_append(&query->backlog, (MqBytes){query->changes.data + done,
                                                  Min(BACKLOG_PIECE, query->changes.size - done)});
}

/* Pruning goes in rounds at least a second apart, and not an event at a time. */
static TimestampTz prune_due(const CmqQuery *query, bool eager)
{
    if (query->progress.state == CMQ_FAILED || query->progress.first_seq > query->progress.last_seq)
        return DT_NOEND;
    return mq_time_add(query->prune_at, eager ? 0 : USECS_PER_SEC);
}

/*
 * Locks are held until the commit, and the server's table of them is of a fixed size. The workers
 * take about half of it at most, and a batch leaves the remaining queries to the next.
 */
static bool may_lock(CmqQuery *query)
{
    static LocalTransactionId transaction;
    static int locked;

    if (transaction != MyProc->lxid)
        locked = 0;
    transaction = MyProc->lxid;
    if (query->locked_in != transaction &&
        locked >= max_locks_per_xact * MaxBackends / (2 * LOCKS_A_QUERY * cmq_workers))
        return false;
    locked += query->locked_in != transaction;
    query->locked_in = transaction;
    return true;
}

static void publish(CmqQuery *query, TimestampTz now, bool eager)
{
    bool was_waiting = query->backlog.bytes > 0;
    bool prunes = prune_due(query, eager) <= now;

    if (query->changes.size == 0 && !was_waiting && !prunes)
        return;
    if ((!eager && now < query->retry_at) || !may_lock(query)) {
        set_aside(query);
    } else if (try_publishing(query, prunes)) {
        cmq_log_clear(&query->backlog);
    } else {
        if (!was_waiting && query->changes.size > 0)
            ereport(LOG, errmsg("continuous query \"%s\" is waiting for a lock on its tables",
                                cmq_query_name(query)));
        query->retry_at = TimestampTzPlusMilliseconds(now, RETRY_MS);
        set_aside(query);
    }
    mq_buffer_clear(&query->changes);
    query->unregistered |= was_waiting != (query->backlog.bytes > 0);
}

static int compare_turns(const ListCell *one, const ListCell *other)
{
    const CmqQuery *a = lfirst(one), *b = lfirst(other);

    if (a->locked_in != b->locked_in)
        return a->locked_in < b->locked_in ? -1 : 1;
    return a->id < b->id ? -1 : 1;
}

/* When some have had to wait, whichever has gone longest without a turn goes first. */
static List *queries_in_turn(void)
{
    ListCell *cell;

    foreach (cell, cmq_runtime.queries) {
        if (((CmqQuery *)lfirst(cell))->backlog.bytes > 0) {
            List *sorted = list_copy(cmq_runtime.queries);
            list_sort(sorted, compare_turns);
            return sorted;
        }
    }
    return cmq_runtime.queries;
}

void cmq_publish_all(bool eager)
{
    List *in_turn = queries_in_turn();
    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "publish", ALLOCSET_DEFAULT_SIZES);
    MemoryContext outer = MemoryContextSwitchTo(memory);
    TimestampTz now = GetCurrentTimestamp();
    ListCell *cell;

    foreach (cell, in_turn) {
        CmqQuery *query = lfirst(cell);
        cmq_gather_settle(query);
        cmq_query_collect(query);
        publish(query, now, eager);
        cmq_query_collect(query); /* it may just have failed */
        cmq_notify(query, now);
        MemoryContextReset(memory);
    }
    MemoryContextSwitchTo(outer);
    MemoryContextDelete(memory);
}

TimestampTz cmq_publish_next_due(void)
{
    TimestampTz due = DT_NOEND;
    ListCell *cell;

    foreach (cell, cmq_runtime.queries) {
        const CmqQuery *query = lfirst(cell);
        TimestampTz write = query->backlog.bytes > 0 ? DT_NOBEGIN : prune_due(query, false);
        due = Min(due, Min(Max(write, query->retry_at), cmq_notify_due(query)));
    }
    return due;
}
