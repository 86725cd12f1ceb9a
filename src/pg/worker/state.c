/* Loads the worker's tables and queries from the stored state, and saves them into it. */
#include "postgres.h"

#include "access/xact.h"
#include "utils/snapmgr.h"

#include "pg/cluster/gather.h"
#include "pg/cluster/outbox.h"
#include "pg/common/settings.h"
#include "pg/common/spec.h"
#include "pg/worker/memory.h"
#include "pg/worker/runtime.h"

static void load_table(int32 id, Jsonb *spec)
{
    CmqTable *table = cmq_table_new(id, spec);
    cmq_log_restore_table(&table->state, NULL, table->core);
}

static void load_query(int32 id, Jsonb *spec)
{
    CmqQuery *query = cmq_query_new(id);

    cmq_progress_read(query);
    cmq_query_configure(query, spec);
    cmq_log_read(&query->backlog, NULL, NULL, NULL);
    if (query->progress.state == CMQ_LIVE || query->side == CMQ_ON_COORDINATOR)
        cmq_query_start(query, MQ_CAUSE_NONE);
}

/* A guide comes before the queries, so that their pairs go on waiting for its probes. */
typedef enum Turn {
    TABLES,
    GUIDES,
    QUERIES
} Turn;

static Turn turn_of(Jsonb *spec)
{
    if (!cmq_spec_text(spec, "kind"))
        return TABLES;
    return cmq_spec_is(spec, "kind", "guide") ? GUIDES : QUERIES;
}

/* In the order of their ids, so that whatever a query rests on is there before it. */
static void load_all(Turn turn, Snapshot snapshot)
{
    CmqScan scan;

    for (cmq_scan_begin(&scan, CMQ_APPLIED, CMQ_ANY_ID, snapshot); cmq_scan_next(&scan);) {
        Jsonb *spec = DatumGetJsonbPCopy(cmq_scan_value(&scan, CMQ_APPLIED_SPEC));
        int32 id = DatumGetInt32(cmq_scan_value(&scan, 1));
        if (DatumGetInt16(cmq_scan_value(&scan, CMQ_APPLIED_WORKER)) == cmq_runtime.worker &&
            turn_of(spec) == turn && !mq_engine_table(cmq_runtime.engine, id) &&
            !cmq_runtime_query(id))
            (turn == TABLES ? load_table : load_query)(id, spec);
    }
    cmq_scan_end(&scan);
}

void cmq_runtime_load(void)
{
    CommandCounterIncrement();

    Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
    if (!cmq_runtime.engine) {
        cmq_runtime.engine =
            mq_engine_new((MqHost){cmq_rejection_note, cmq_host_passes, cmq_host_transform});
        cmq_runtime.engine->now = GetCurrentTimestamp();
    }
    cmq_runtime.engine->max_pairs = (uint32)cmq_max_pairs;
    cmq_memory_enforce();
    for (Turn turn = TABLES; turn <= QUERIES; turn++)
        load_all(turn, snapshot);
    UnregisterSnapshot(snapshot);
    mq_engine_settle(cmq_runtime.engine);
}

static void save_table(CmqTable *table)
{
    bool whole = table->rewrite_state || mq_table_wants_whole_save(table->core);

    cmq_rejections_write(table);
    if (!table->rewrite_state && !mq_table_is_unsaved(table->core))
        return;
    table->rewrite_state = false;
    if (whole)
        cmq_log_clear(&table->state);
    mq_table_save(table->core, whole, cmq_log_sink(&table->state));
}

static void save_query(CmqQuery *query)
{
    bool whole = !query->core || query->rewrite_state || mq_query_wants_whole_save(query->core);

    if (query->side == CMQ_ON_COORDINATOR)
        cmq_gather_save(query);
    else if (whole)
        cmq_log_clear(&query->state);
    if (query->core && (whole || query->core->journal.size > 0))
        mq_query_save(query->core, whole, cmq_log_sink(&query->state));
    query->rewrite_state = false;
    query->filters[MQ_OBJECTS] = query->filters[MQ_ANCHORS] = NULL;
    if (query->side == CMQ_ON_NODE && query->progress.state == CMQ_FAILED &&
        query->progress.error != query->stored.error)
        cmq_outbox_put_failure(query);
    cmq_progress_write(query);
}

void cmq_runtime_save(void)
{
    ListCell *cell;

    mq_vec_each (table, &cmq_runtime.engine->tables)
        save_table((*table)->host_state);
    foreach (cell, cmq_runtime.queries)
        save_query(lfirst(cell));
}
