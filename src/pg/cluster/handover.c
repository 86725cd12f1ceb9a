#include "postgres.h"

#include "access/xact.h"
#include "catalog/indexing.h"
#include "common/hashfn.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

#include "pg/cluster/citus.h"
#include "pg/cluster/handover.h"
#include "pg/cluster/outbox.h"
#include "pg/cluster/parcel.h"
#include "pg/common/call.h"
#include "pg/common/spec.h"
#include "pg/publish/publish.h"
#include "pg/worker/feed.h"

enum {
    HOLDINGS_SHARD = 2,
    PARCELS_SHARD = 2,
    PARCELS_DATA
};

typedef struct Holding {
    int32 table, shard;
} Holding;

/* A shard of some tables that move together. */
typedef struct Leaver {
    int32 colocation;
    Holding holding;
} Leaver;

static MqAccount account;
static MQ_VEC(Holding) holdings;
static MQ_VEC(Leaver) leavers;
static MQ_VEC(int32) parcels;
static bool has_orphans; /* fixes may be parked for a table that is no longer tracked */

static int compare_holdings(const void *one, const void *other)
{
    const Holding *a = one, *b = other;

    return a->table != b->table ? (a->table > b->table) - (a->table < b->table)
                                : (a->shard > b->shard) - (a->shard < b->shard);
}

bool cmq_holds_shard(int32 table, int32 shard)
{
    return holdings.count > 0 && bsearch(&(Holding){table, shard}, holdings.items, holdings.count,
                                         sizeof(Holding), compare_holdings);
}

static void read_holdings(Snapshot snapshot)
{
    CmqScan scan;

    holdings.count = 0;
    for (cmq_scan_begin(&scan, CMQ_HOLDINGS, CMQ_ANY_ID, snapshot); cmq_scan_next(&scan);)
        *mq_vec_push(&account, &holdings) =
            (Holding){DatumGetInt32(cmq_scan_value(&scan, 1)),
                      DatumGetInt32(cmq_scan_value(&scan, HOLDINGS_SHARD))};
    cmq_scan_end(&scan);
}

/* The SQL would take a fifth of the worker's time, so it runs only when its answer may be new. */
static void read_leavers(void)
{
    static uint64 quiet_at;
    uint64 now = hash_bytes_extended((const unsigned char *)holdings.items,
                                     (int)(holdings.count * sizeof(Holding)),
                                     cmq_citus_hash_placements(GetActiveSnapshot()));
    Datum found = now != quiet_at ? cmq_select("SELECT cmq._leavers()", true) : 0;
    ListCell *cell;

    quiet_at = found ? 0 : now;
    leavers.count = 0;
    foreach (cell, found ? cmq_spec_objects(DatumGetJsonbP(found), "leavers") : NIL)
        *mq_vec_push(&account, &leavers) = (Leaver){
            cmq_spec_integer(lfirst(cell), "colocation"),
            {cmq_spec_integer(lfirst(cell), "table"), cmq_spec_integer(lfirst(cell), "shard")}};
}

static bool is_real_order(const MqRecord *record)
{
    static const char wake[] = "{\"order\": \"wake\"}";

    return record->type == MQ_RECORD_ORDER &&
           !mq_bytes_equal(record->text, (MqBytes){wake, sizeof wake - 1});
}

static bool precedes_leaving(const MqRecord *record)
{
    mq_vec_each (leaver, &leavers)
        if (is_real_order(record) ||
            (record->type == MQ_RECORD_SHARD && record->id == leaver->holding.shard))
            return true;
    return false;
}

/*
 * A shard leaves as early as it can. What comes later may have been written after the move, and
 * would fire the timers of objects whose fixes now go elsewhere.
 */
void cmq_handover_look(Relation queue)
{
    CmqScan scan;

    if (cmq_runtime.worker != 0 || !cmq_is_node())
        return;
    cmq_outbox_open();
    read_holdings(GetActiveSnapshot());
    read_leavers();
    if (leavers.count > 0)
        cmq_queue_mark_last(queue, precedes_leaving);
    parcels.count = 0;
    for (cmq_scan_begin(&scan, CMQ_PARCELS, CMQ_ANY_ID, GetActiveSnapshot()); cmq_scan_next(&scan);)
        *mq_vec_push(&account, &parcels) = DatumGetInt32(cmq_scan_value(&scan, 1));
    cmq_scan_end(&scan);
}

static bool publish_everything(void)
{
    ListCell *cell;

    mq_engine_settle(cmq_runtime.engine);
    cmq_publish_all(true);
    CommandCounterIncrement();
    foreach (cell, cmq_runtime.queries)
        if (((CmqQuery *)lfirst(cell))->backlog.bytes > 0 &&
            ((CmqQuery *)lfirst(cell))->side == CMQ_ON_NODE)
            return false;
    return true;
}

static void let_go(Holding holding)
{
    CmqScan scan;

    LockRelationOid(cmq_relation_id(CMQ_HOLDINGS), RowExclusiveLock);
    for (cmq_scan_begin(&scan, CMQ_HOLDINGS, holding.table, NULL); cmq_scan_next(&scan);)
        if (DatumGetInt32(cmq_scan_value(&scan, HOLDINGS_SHARD)) == holding.shard)
            CatalogTupleDelete(scan.relation, &scan.tuple->t_self);
    cmq_scan_end(&scan);
}

/* They are listed by colocation and shard. */
static void send_last_leavers(void)
{
    Leaver last = leavers.items[leavers.count - 1];
    MqBuffer parcel = {.account = &account};
    List *table_ids = NIL;

    for (; leavers.count > 0; leavers.count--) {
        const Leaver *leaver = &leavers.items[leavers.count - 1];
        if (leaver->colocation != last.colocation || leaver->holding.shard != last.holding.shard)
            break;
        if (mq_engine_table(cmq_runtime.engine, leaver->holding.table))
            table_ids = lappend_int(table_ids, leaver->holding.table);
        let_go(leaver->holding);
    }
    cmq_parcel_pack(table_ids, last.holding.shard, &parcel);
    cmq_outbox_put_parcel(last.colocation, last.holding.shard, mq_buffer_bytes(&parcel));
    mq_buffer_free(&parcel);
}

bool cmq_handover_send(void)
{
    while (leavers.count > 0 && cmq_queue_is_past_mark()) {
        if (!publish_everything())
            return false;
        send_last_leavers();
    }
    return true;
}

static void replay_parked(Relation queue)
{
    CommandCounterIncrement();
    PushActiveSnapshot(GetLatestSnapshot());
    cmq_queue_poll_parked(queue);
    for (CmqCursor cursor; cmq_cursor_open(queue, &cursor); cmq_queue_consume(queue))
        cmq_feed_transaction(&cursor, false);
    PopActiveSnapshot();
    has_orphans = false;
}

static void take_parcel(int32 id)
{
    CmqScan scan;
    ListCell *cell;

    cmq_scan_begin(&scan, CMQ_PARCELS, id, NULL);
    if (!cmq_scan_next(&scan))
        elog(ERROR, "a row of \"cmq._parcels\" has gone");

    int32 shard = DatumGetInt32(cmq_scan_value(&scan, PARCELS_SHARD));
    bytea *data = DatumGetByteaPCopy(cmq_scan_value(&scan, PARCELS_DATA));
    cmq_scan_end(&scan);
    foreach (cell, cmq_parcel_unpack((MqBytes){VARDATA(data), VARSIZE(data) - VARHDRSZ})) {
        cmq_row_insert(CMQ_HOLDINGS,
                       (Datum[]){Int32GetDatum(lfirst_int(cell)), Int32GetDatum(shard)}, NULL);
        *mq_vec_push(&account, &holdings) = (Holding){lfirst_int(cell), shard};
        qsort(holdings.items, holdings.count, sizeof(Holding), compare_holdings);
    }
    cmq_rows_delete(CMQ_PARCELS, id);
}

/* While the shard catches up, a data clock stands back at the time that the shard has reached. */
static void receive_parcel(Relation queue)
{
    MqEngine *engine = cmq_runtime.engine;
    MqTime *clocks = palloc(engine->tables.count * sizeof(MqTime));

    for (uint32 i = 0; i < engine->tables.count; i++)
        clocks[i] = engine->tables.items[i]->clock;
    take_parcel(parcels.items[--parcels.count]);
    replay_parked(queue);
    for (uint32 i = 0; i < engine->tables.count; i++)
        engine->tables.items[i]->clock = Max(engine->tables.items[i]->clock, clocks[i]);
}

bool cmq_handover_receive(Relation queue)
{
    if (parcels.count > 0 && publish_everything())
        receive_parcel(queue);
    else if (has_orphans)
        replay_parked(queue);
    return parcels.count > 0;
}

void cmq_handover_forget(int32 table)
{
    cmq_rows_delete(CMQ_HOLDINGS, table);
    has_orphans |= cmq_runtime.worker == 0 && cmq_is_node();
}
