/* Makes, changes and removes the worker's tables and queries: from stored state, or on orders. */
#include "postgres.h"

#include "access/xact.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "pg/common/settings.h"
#include "pg/common/spec.h"
#include "pg/publish/mailbox.h"
#include "pg/publish/notify.h"
#include "pg/publish/publish.h"
#include "pg/worker/memory.h"
#include "pg/worker/runtime.h"

#define DEFAULT_KEEP_EVENTS (7 * USECS_PER_DAY)
#define FEWEST_PAIRS_BLAMED 100000

CmqRuntime cmq_runtime;

static void store_spec(int32 id, Jsonb *spec, int worker)
{
    cmq_rows_delete(CMQ_APPLIED, id);
    cmq_row_insert(CMQ_APPLIED,
                   (Datum[]){Int32GetDatum(id), JsonbPGetDatum(spec), Int16GetDatum(worker)}, NULL);
}

static Jsonb *applied_spec(int32 id)
{
    Jsonb *spec = NULL;
    CmqScan scan;

    for (cmq_scan_begin(&scan, CMQ_APPLIED, id, NULL); cmq_scan_next(&scan);)
        spec = DatumGetJsonbPCopy(cmq_scan_value(&scan, CMQ_APPLIED_SPEC));
    cmq_scan_end(&scan);
    return spec;
}

static CmqTable *table_new(int32 id, Jsonb *spec)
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

static CmqQuery *find_query(int32 id)
{
    ListCell *cell;

    foreach (cell, cmq_runtime.queries)
        if (((CmqQuery *)lfirst(cell))->id == id)
            return lfirst(cell);
    return NULL;
}

static CmqQuery *query_new(int32 id)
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

static void query_free(CmqQuery *query)
{
    if (query->core)
        mq_query_free(query->core);
    unregister(query->id, NULL);
    cmq_runtime.queries = list_delete_ptr(cmq_runtime.queries, query);
    mq_buffer_free(&query->changes);
    MemoryContextDelete(query->context);
    pfree(query);
}

static void table_free(CmqTable *table)
{
    unregister(table->core->id, &table->regions);
    mq_table_free(table->core);
    pfree(table);
}

static void query_drop(CmqQuery *query)
{
    cmq_log_clear(&query->state);
    cmq_log_clear(&query->backlog);
    cmq_rows_delete(CMQ_PROGRESS, query->id);
    cmq_rows_delete(CMQ_APPLIED, query->id);
    query_free(query);
}

static void table_drop(CmqTable *table)
{
    int32 id = table->core->id;
    ListCell *cell;

    /* Their own orders come first, unless the catalog was changed by hand. */
    foreach (cell, list_copy(cmq_runtime.queries)) {
        CmqQuery *query = lfirst(cell);
        if (query->table_ids[MQ_OBJECTS] == id || query->table_ids[MQ_ANCHORS] == id)
            query_drop(query);
    }
    cmq_log_clear(&table->state);
    cmq_rows_delete(CMQ_REJECTED, id);
    cmq_rows_delete(CMQ_APPLIED, id);
    table_free(table);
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

static void query_configure(CmqQuery *query, Jsonb *spec)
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

/* Starts the engine's query from the stored state, which may be none. */
static void query_start(CmqQuery *query, MqCause cause)
{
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

static MqCause cause_named(const char *name)
{
    for (int cause = MQ_CAUSE_INITIAL; name && cause < MQ_CAUSE_COUNT; cause++)
        if (strcmp(mq_cause_name(cause), name) == 0)
            return cause;
    return MQ_CAUSE_REFRESH;
}

/* A changed query starts again from its own saved state, so stays keep their times. */
static void obey_query(int32 id, Jsonb *order)
{
    CmqQuery *query = find_query(id);

    if (!query)
        query = query_new(id);
    cmq_query_collect(query);
    if (query->core) {
        mq_query_hand_over(query->core, cmq_log_sink(&query->state));
        mq_query_free(query->core);
        query->core = NULL;
        CommandCounterIncrement();
    }
    query->progress.revision = cmq_spec_integer(order, "revision");
    query->progress.state = CMQ_LIVE;
    query->progress.error = NULL;
    query->rewrite_state = true;
    query_configure(query, cmq_spec_object(order, "spec"));
    store_spec(id, query->spec, cmq_runtime.worker);
    query_start(query, cause_named(cmq_spec_text(order, "cause")));
}

static void obey_table(int32 id, Jsonb *spec)
{
    MqTable *table = mq_engine_table(cmq_runtime.engine, id);

    if (table)
        mq_table_configure(table, cmq_spec_settings(spec));
    else
        table_new(id, spec);
    store_spec(id, spec, cmq_runtime.worker);
}

/* The other worker starts from the stored state, as after a restart. */
static void give_up(List *tables, int worker)
{
    ListCell *cell;

    mq_engine_settle(cmq_runtime.engine);
    cmq_publish_all(true);
    cmq_runtime_save();
    CommandCounterIncrement();
    foreach (cell, tables) {
        int32 id = cmq_spec_integer(lfirst(cell), "id");
        for (int i = list_length(cmq_runtime.queries); i-- > 0;) {
            CmqQuery *query = list_nth(cmq_runtime.queries, i);
            if (query->table_ids[MQ_OBJECTS] == id) {
                store_spec(query->id, query->spec, worker);
                query_free(query);
            }
        }
    }
    foreach (cell, tables) {
        MqTable *table = mq_engine_table(cmq_runtime.engine, cmq_spec_integer(lfirst(cell), "id"));
        if (table) {
            store_spec(table->id, applied_spec(table->id), worker);
            table_free(table->host_state);
        }
    }
}

void cmq_runtime_obey(MqBytes text)
{
    Jsonb *order = DatumGetJsonbP(
        DirectFunctionCall1(jsonb_in, CStringGetDatum(pnstrdup(text.data, text.size))));
    int32 id = cmq_spec_integer(order, "id");
    MqTable *table = mq_engine_table(cmq_runtime.engine, id);
    CmqQuery *query = find_query(id);

    if (cmq_spec_is(order, "order", "table"))
        obey_table(id, cmq_spec_object(order, "spec"));
    else if (cmq_spec_is(order, "order", "query"))
        obey_query(id, order);
    else if (cmq_spec_is(order, "order", "list") && query && query->core)
        mq_query_list(query->core, MQ_CAUSE_REFRESH);
    else if (cmq_spec_is(order, "order", "fail") && query)
        cmq_query_fail(query, cmq_spec_text(order, "error"));
    else if (cmq_spec_is(order, "order", "drop") && query)
        query_drop(query);
    else if (cmq_spec_is(order, "order", "drop") && table)
        table_drop(table->host_state);
    else if (cmq_spec_is(order, "order", "give"))
        give_up(cmq_spec_objects(order, "tables"), cmq_spec_integer(order, "to"));
    else if (cmq_spec_is(order, "order", "take"))
        cmq_runtime_load();
}

static void load_table(int32 id, Jsonb *spec)
{
    CmqTable *table = table_new(id, spec);
    cmq_log_restore_table(&table->state, NULL, table->core);
}

static void load_query(int32 id, Jsonb *spec)
{
    CmqQuery *query = query_new(id);

    cmq_progress_read(query);
    query_configure(query, spec);
    cmq_log_read(&query->backlog, NULL, NULL, NULL);
    if (query->progress.state == CMQ_LIVE)
        query_start(query, MQ_CAUSE_NONE);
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
            turn_of(spec) == turn && !mq_engine_table(cmq_runtime.engine, id) && !find_query(id))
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
    bool whole = mq_table_wants_whole_save(table->core);

    cmq_rejections_write(table);
    if (!mq_table_is_unsaved(table->core))
        return;
    if (whole)
        cmq_log_clear(&table->state);
    mq_table_save(table->core, whole, cmq_log_sink(&table->state));
}

static void save_query(CmqQuery *query)
{
    bool whole = !query->core || query->rewrite_state || mq_query_wants_whole_save(query->core);

    if (whole)
        cmq_log_clear(&query->state);
    if (query->core && (whole || query->core->journal.size > 0))
        mq_query_save(query->core, whole, cmq_log_sink(&query->state));
    query->rewrite_state = false;
    query->filters[MQ_OBJECTS] = query->filters[MQ_ANCHORS] = NULL;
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
