/* Carries out the orders that registration puts into the queue, and keeps cmq._applied. */
#include "postgres.h"

#include "access/xact.h"
#include "utils/builtins.h"

#include "pg/cluster/handover.h"
#include "pg/common/spec.h"
#include "pg/publish/publish.h"
#include "pg/worker/runtime.h"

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

static void query_drop(CmqQuery *query)
{
    cmq_log_clear(&query->state);
    cmq_log_clear(&query->backlog);
    cmq_rows_delete(CMQ_PROGRESS, query->id);
    cmq_rows_delete(CMQ_APPLIED, query->id);
    cmq_query_free(query);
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
    cmq_handover_forget(id);
    cmq_rows_delete(CMQ_APPLIED, id);
    cmq_table_free(table);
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
    CmqQuery *query = cmq_runtime_query(id);

    if (!query)
        query = cmq_query_new(id);

    /* What the nodes sent before must not fail the query after its restart. */
    if (query->side == CMQ_ON_COORDINATOR)
        cmq_publish_all(true);
    cmq_query_stop(query);
    query->place.generation = 0; /* a commit wakes us before it sends its invalidations */
    query->progress.revision = cmq_spec_integer(order, "revision");
    query->progress.state = CMQ_LIVE;
    query->progress.error = NULL;
    cmq_query_configure(query, cmq_spec_object(order, "spec"));
    store_spec(id, query->spec, cmq_runtime.worker);
    cmq_query_start(query, cause_named(cmq_spec_text(order, "cause")));
}

static void obey_table(int32 id, Jsonb *spec)
{
    MqTable *table = mq_engine_table(cmq_runtime.engine, id);

    if (table)
        mq_table_configure(table, cmq_spec_settings(spec));
    else
        cmq_table_new(id, spec);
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
                cmq_query_free(query);
            }
        }
    }
    foreach (cell, tables) {
        MqTable *table = mq_engine_table(cmq_runtime.engine, cmq_spec_integer(lfirst(cell), "id"));
        if (table) {
            store_spec(table->id, applied_spec(table->id), worker);
            cmq_table_free(table->host_state);
        }
    }
}

void cmq_runtime_obey(MqBytes text)
{
    Jsonb *order = DatumGetJsonbP(
        DirectFunctionCall1(jsonb_in, CStringGetDatum(pnstrdup(text.data, text.size))));
    int32 id = cmq_spec_integer(order, "id");
    MqTable *table = mq_engine_table(cmq_runtime.engine, id);
    CmqQuery *query = cmq_runtime_query(id);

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
