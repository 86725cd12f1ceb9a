/* Makes, starts, stops and frees the worker's tables and queries. */
#include "postgres.h"

#include "access/xact.h"
#include "utils/builtins.h"
#include "utils/memutils.h"

#include "engine/kinds/merge.h"
#include "pg/cluster/gather.h"
#include "pg/common/spec.h"
#include "pg/publish/mailbox.h"
#include "pg/publish/notify.h"
#include "pg/publish/publish.h"
#include "pg/worker/runtime.h"

#define DEFAULT_KEEP_EVENTS (7 * USECS_PER_DAY)
#define FEWEST_PAIRS_BLAMED 100000

CmqRuntime cmq_runtime;

CmqTable *cmq_table_new(int32 id, Jsonb *spec)
{
    CmqTable *table = MemoryContextAllocZero(TopMemoryContext, sizeof *table);

    table->core = mq_table_new(cmq_runtime.engine, id, cmq_spec_settings(spec));
    table->core->host_state = table;
    table->id_kind = cmq_id_kind_named(cmq_spec_text(spec, "id_kind"));
    table->state = (CmqLog){CMQ_STATE, id, 0, 0, 0};
    return table;
}

static void unregister(int32 id, CmqRegions *regions)
{
    cmq_registry_lock();
    cmq_registry_remove(id, regions);
    cmq_registry_unlock();
}

CmqQuery *cmq_runtime_query(int32 id)
{
    ListCell *cell;

    foreach (cell, cmq_runtime.queries)
        if (((CmqQuery *)lfirst(cell))->id == id)
            return lfirst(cell);
    return NULL;
}

CmqQuery *cmq_query_new(int32 id)
{
    static MqAccount account;
    MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
    CmqQuery *query = palloc(sizeof *query);

    *query = (CmqQuery){
        .id = id,
        .context = AllocSetContextCreate(TopMemoryContext, "cmq query", ALLOCSET_SMALL_SIZES),
        .progress.first_seq = 1,
        .unregistered = true,
        .state = {CMQ_STATE, id, 0, 0, 0},
        .backlog = {CMQ_BACKLOG, id, 0, 0, 0},
        .changes.account = &account,
    };
    cmq_runtime.queries = lappend(cmq_runtime.queries, query);
    MemoryContextSwitchTo(outer);
    return query;
}

void cmq_query_free(CmqQuery *query)
{
    if (query->core)
        mq_query_free(query->core);
    if (query->merge)
        mq_merge_free(query->merge);
    unregister(query->id, NULL);
    cmq_runtime.queries = list_delete_ptr(cmq_runtime.queries, query);
    mq_buffer_free(&query->changes);
    MemoryContextDelete(query->context);
    pfree(query);
}

void cmq_table_free(CmqTable *table)
{
    unregister(table->core->id, &table->regions);
    mq_table_free(table->core);
    pfree(table);
}

/* Any setting that ends in "_key" names a captured column, and so does each column of a filter. */
static List *column_keys(Jsonb *spec)
{
    List *columns = list_concat(cmq_spec_objects(spec, "filter_columns"),
                                cmq_spec_objects(spec, "anchor_filter_columns"));
    List *keys = NIL;
    ListCell *cell;

    foreach (cell, columns)
        keys = lappend_int(keys, cmq_spec_integer(lfirst(cell), "key"));
    for (MqSettings setting = cmq_spec_settings(spec); setting[0]; setting += 2)
        if (strlen(setting[0]) > 4 && strcmp(setting[0] + strlen(setting[0]) - 4, "_key") == 0)
            keys = lappend_int(keys, pg_strtoint32(setting[1]));
    return keys;
}

void cmq_query_configure(CmqQuery *query, Jsonb *spec)
{
    MqSettings settings = cmq_spec_settings(spec);
    List *keys = column_keys(spec);
    MemoryContext outer = MemoryContextSwitchTo(query->context);

    if (query->spec)
        pfree(query->spec);
    list_free(query->keys);
    query->spec = DatumGetJsonbPCopy(JsonbPGetDatum(spec));
    query->keys = list_copy(keys);
    MemoryContextSwitchTo(outer);

    query->publisher = cmq_publisher_for(mq_setting(settings, "kind"));
    if (mq_setting(settings, "cluster"))
        query->side = mq_setting_is(settings, "cluster", "node") ? CMQ_ON_NODE : CMQ_ON_COORDINATOR;
    query->table_ids[MQ_OBJECTS] = cmq_spec_integer(spec, "objects");
    query->table_ids[MQ_ANCHORS] = cmq_spec_integer(spec, "anchors");
    for (int side = MQ_OBJECTS; side <= MQ_ANCHORS; side++) {
        const MqTable *table = mq_engine_table(cmq_runtime.engine, query->table_ids[side]);
        query->id_kinds[side] = table ? ((CmqTable *)table->host_state)->id_kind : CMQ_ID_NONE;
        query->filters[side] = NULL;
        if (table && side == MQ_OBJECTS)
            query->srid = table->srid;
    }
    query->keep_events = mq_setting(settings, "keep_events")
                             ? mq_setting_span(settings, "keep_events")
                             : DEFAULT_KEEP_EVENTS;
    query->prune_at = DT_NOBEGIN;
    cmq_notifier_configure(query, settings);
}

static bool restore_query_piece(void *core, MqBytes piece)
{
    return mq_query_restore(core, piece);
}

void cmq_query_start(CmqQuery *query, MqCause cause)
{
    if (query->side == CMQ_ON_COORDINATOR) {
        cmq_gather_start(query, cause);
        return;
    }
    if (query->id == cmq_runtime.culprit) {
        cmq_query_fail(query, "the worker ran out of memory, and this was its largest query");
        return;
    }
    cmq_mailbox_screen_start(query);
    if (query->progress.state == CMQ_FAILED)
        return;
    query->core = mq_query_new(cmq_runtime.engine, query->id, cmq_spec_settings(query->spec), query,
                               cause == MQ_CAUSE_NONE);
    if (!query->core) {
        cmq_query_fail(query, "its kind or one of its tables is unknown");
        return;
    }
    cmq_log_read(&query->state, NULL, restore_query_piece, query->core);
    mq_query_start(query->core, cause);
    cmq_query_collect(query);
}

void cmq_query_stop(CmqQuery *query)
{
    cmq_query_collect(query);
    query->rewrite_state = true;
    if (!query->core)
        return;
    mq_query_hand_over(query->core, cmq_log_sink(&query->state));
    mq_query_free(query->core);
    query->core = NULL;
    CommandCounterIncrement();
}

int32 cmq_runtime_largest_query(void)
{
    uint32 most = FEWEST_PAIRS_BLAMED;
    int32 id = 0;

    mq_vec_each (query, &cmq_runtime.engine->queries) {
        if (*query && (*query)->pair_count >= most) {
            most = (*query)->pair_count;
            id = (*query)->id;
        }
    }
    return id;
}

void cmq_runtime_share(uint64 synced)
{
    ListCell *cell;

    cmq_registry_lock();
    mq_vec_each (each, &cmq_runtime.engine->tables) {
        MqTable *table = *each;
        size_t shared = cmq_registry_put_regions(table, &((CmqTable *)table->host_state)->regions);
        cmq_registry_put(&(CmqEntry){.id = table->id,
                                     .objects = table->present_count,
                                     .memory_bytes = (int64)(table->account.bytes + shared),
                                     .counters = table->counters,
                                     .guide = mq_guide_counters(table->guide)});
    }
    foreach (cell, cmq_runtime.queries) {
        CmqQuery *query = lfirst(cell);
        if (query->unregistered)
            cmq_registry_put(&(CmqEntry){
                .id = query->id, .waiting = query->backlog.bytes > 0, .synced = synced});
        query->unregistered = false;
    }
    cmq_registry_unlock();
}
