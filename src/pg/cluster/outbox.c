#include "postgres.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "commands/sequence.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "pg/cluster/citus.h"
#include "pg/cluster/outbox.h"
#include "pg/common/call.h"

/* After a failure it pauses for this long, and for a multiple of the time that the failure took. */
#define RETRY_MS 200
#define RETRY_FACTOR 5

/* Parcels go apart from changes, so that a node that is down holds up no other node's events. */
typedef struct Route {
    const char *function, *cargo;
    bool loaded, failing;
    TimestampTz retry_at;
} Route;

static Route to_coordinator = {"_send_changes", "its changes", .loaded = true};
static Route to_nodes = {"_send_parcel", "the state of a shard", .loaded = true};

/* A node that is restored from a backup must not reuse numbers that the others have seen. */
void cmq_outbox_open(void)
{
    static bool open;

    if (!open)
        cmq_select("SELECT setval(s, greatest(nextval(s), (extract(epoch FROM now()) * 1e6)::int8))"
                   " FROM CAST('cmq._outbox_numbers' AS regclass) s",
                   false);
    open = true;
}

static void put(int32 id, const int32 *shard, MqBytes data, const char *error)
{
    Oid numbers = get_relname_relid("_outbox_numbers", get_namespace_oid("cmq", false));
    text *bytes = cstring_to_text_with_len(data.data ? data.data : "", (int)data.size);

    cmq_row_insert(CMQ_OUTBOX,
                   (Datum[]){Int64GetDatum(nextval_internal(numbers, false)), Int32GetDatum(id),
                             shard ? Int32GetDatum(*shard) : 0,
                             TimestampTzGetDatum(GetCurrentTimestamp()),
                             error ? CStringGetTextDatum(error) : 0, PointerGetDatum(bytes)},
                   (bool[]){false, false, !shard, false, !error, false});
    pfree(bytes);
    cmq_deleted_bytes[CMQ_OUTBOX] += data.size; /* or about to be */
    (shard ? &to_nodes : &to_coordinator)->loaded = true;

    /* Were a crash to undo what has been sent, it would be sent again under a new number. */
    ForceSyncCommit();
}

void cmq_outbox_put_changes(const CmqQuery *query, const MqRow *changes, size_t count)
{
    static MqAccount account;
    static MqBuffer data = {.account = &account};

    data.size = 0;
    for (const MqRow *row = changes; row < changes + count; row++)
        mq_row_write(&data, row);
    put(query->id, NULL, mq_buffer_bytes(&data), NULL);
    mq_buffer_clear(&data);
}

void cmq_outbox_put_failure(const CmqQuery *query)
{
    put(query->id, NULL, (MqBytes){0}, query->progress.error);
}

void cmq_outbox_put_parcel(int32 colocation, int32 shard, MqBytes parcel)
{
    put(colocation, &shard, parcel, NULL);
}

/* The SQL function returns NULL if nothing is left to send, '' if more may be, or an error. */
static void send_some(Route *route)
{
    TimestampTz began = GetCurrentTimestamp();

    StartTransactionCommand();
    PushActiveSnapshot(GetTransactionSnapshot());

    Datum outcome = OidIsValid(cmq_relation_id(CMQ_OUTBOX)) && cmq_is_node()
                        ? cmq_select(psprintf("SELECT cmq.%s()", route->function), false)
                        : 0;
    const char *error = outcome ? TextDatumGetCString(outcome) : "";
    if (error[0] && !route->failing)
        ereport(LOG, errmsg("the continuous_mq worker could not send %s: %s", route->cargo, error),
                errdetail("It keeps trying, and nothing is lost."));
    route->loaded = outcome != 0;
    route->failing = error[0];
    if (route->failing)
        route->retry_at = TimestampTzPlusMilliseconds(began, RETRY_MS) +
                          RETRY_FACTOR * (GetCurrentTimestamp() - began);
    PopActiveSnapshot();
    CommitTransactionCommand();
}

static void send_all(Route *route)
{
    while (route->loaded && GetCurrentTimestamp() >= route->retry_at)
        send_some(route);
}

void cmq_outbox_send(void)
{
    send_all(&to_coordinator);

    /* A shard's last events from here must come before its first from there. */
    if (!to_coordinator.loaded)
        send_all(&to_nodes);
}
