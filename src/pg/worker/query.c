/* A running query's owner, state and row of cmq._progress. */
#include "postgres.h"

#include "access/heapam.h"
#include "catalog/indexing.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "pg/common/layout.h"
#include "pg/common/role.h"
#include "pg/common/spec.h"
#include "pg/worker/runtime.h"

/* A larger output changes hands, so that it is not held twice. */
#define MOST_OUTPUT_COPIED ((size_t)1024 * 1024)

enum {
    COLUMN_REVISION = 2,
    COLUMN_STATE,
    COLUMN_ERROR,
    COLUMN_FIRST_SEQ,
    COLUMN_LAST_SEQ,
    COLUMN_NOTIFIED_SEQ,
    COLUMN_ANCHORS,
    COLUMN_PAIRS,
    COLUMN_COUNT = COLUMN_PAIRS
};

static const char *const state_names[] = {"live", "failed", "expired"};

const CmqPlace *cmq_query_place(CmqQuery *query)
{
    CmqPlace place = {.generation = cmq_catalog_generation};
    CmqScan scan;

    if (query->place.generation == place.generation)
        return &query->place;
    cmq_scan_begin(&scan, CMQ_QUERIES, query->id, NULL);
    place.exists = cmq_scan_next(&scan);
    if (place.exists) {
        place.result = DatumGetObjectId(cmq_scan_value(&scan, CMQ_QUERIES_RESULT));
        place.events = DatumGetObjectId(cmq_scan_value(&scan, CMQ_QUERIES_EVENTS));
        place.forecast = DatumGetObjectId(cmq_scan_value(&scan, CMQ_QUERIES_FORECAST));
        place.owner = DatumGetObjectId(cmq_scan_value(&scan, CMQ_QUERIES_OWNER));
    }
    cmq_scan_end(&scan);
    query->place = place;
    return &query->place;
}

/* A query with no table of its own, such as a road network, goes by that of its objects. */
static Oid home_relation(CmqQuery *query)
{
    const CmqPlace *place = cmq_query_place(query);

    if (!place->exists || OidIsValid(place->result))
        return place->result;

    const CmqLayout *layout = cmq_layout(query->table_ids[MQ_OBJECTS]);
    return layout ? layout->relation : InvalidOid;
}

Oid cmq_query_owner(CmqQuery *query)
{
    return query->side == CMQ_ON_NODE ? cmq_query_place(query)->owner
                                      : cmq_relation_owner(home_relation(query));
}

/* Predicted positions trace the roads that they run on. */
static int32 predicting_network(int32 table_id)
{
    const CmqLayout *layout = cmq_layout(table_id);

    return layout && cmq_spec_is(layout->spec, "predict", "true")
               ? cmq_spec_integer(layout->spec, "network_id")
               : 0;
}

static List *edge_keys(const CmqLayout *network)
{
    return list_make4_int(cmq_spec_integer(network->spec, "source_key"),
                          cmq_spec_integer(network->spec, "target_key"),
                          cmq_spec_integer(network->spec, "cost_key"),
                          cmq_spec_integer(network->spec, "reverse_cost_key"));
}

void cmq_query_check_privileges(CmqQuery *query)
{
    int32 objects = query->table_ids[MQ_OBJECTS], anchors = query->table_ids[MQ_ANCHORS];
    int32 ids[] = {objects, anchors, cmq_spec_integer(query->spec, "network_id"),
                   predicting_network(objects), predicting_network(anchors)};

    for (size_t i = 0; i < lengthof(ids); i++) {
        const CmqLayout *layout = cmq_layout(ids[i]);
        if (layout && !cmq_layout_readable(layout, GetUserId(),
                                           i <= MQ_ANCHORS ? query->keys : edge_keys(layout)))
            ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                    errmsg("its owner may no longer read all of table \"%s\"",
                           get_rel_name(layout->relation)));
    }
}

char *cmq_query_name(CmqQuery *query)
{
    Oid relation = home_relation(query);
    char *name = get_rel_name(relation);

    if (query->side == CMQ_ON_NODE)
        return cmq_spec_text(query->spec, "name");
    return name ? quote_qualified_identifier(get_namespace_name(get_rel_namespace(relation)), name)
                : psprintf("#%d", query->id);
}

void cmq_query_fail(CmqQuery *query, const char *error)
{
    if (query->progress.state == CMQ_FAILED)
        return;
    query->progress.state = CMQ_FAILED;
    query->progress.error = MemoryContextStrdup(query->context, error);
    if (query->core)
        query->core->failure = query->progress.error;
    ereport(LOG, errmsg("continuous query \"%s\" failed: %s", cmq_query_name(query), error),
            errhint("Mend the cause, and call cmq.resume."));
}

void cmq_query_collect(CmqQuery *query)
{
    MqQuery *core = query->core;

    if (!core)
        return;
    if (query->changes.size == 0 && core->output.size > MOST_OUTPUT_COPIED) {
        mq_free(query->changes.data);
        query->changes.data = core->output.data;
        query->changes.size = core->output.size;
        query->changes.capacity = core->output.capacity;
        core->output = (MqBuffer){.account = core->output.account};
    } else if (core->output.size > 0) {
        mq_put(&query->changes, core->output.data, core->output.size);
        mq_buffer_clear(&core->output);
    }
    if (core->failure) {
        cmq_query_fail(query, core->failure);
    } else {
        query->progress.anchors = core->anchor_count;
        query->progress.pairs = core->row_count;
        if (core->expired)
            query->progress.state = CMQ_EXPIRED;
    }
    if (query->progress.state != CMQ_LIVE) {
        mq_query_free(core);
        query->core = NULL;
    }
}

void cmq_progress_read(CmqQuery *query)
{
    CmqProgress *progress = &query->progress;
    CmqScan scan;

    for (cmq_scan_begin(&scan, CMQ_PROGRESS, query->id, NULL); cmq_scan_next(&scan);) {
        const char *state = TextDatumGetCString(cmq_scan_value(&scan, COLUMN_STATE));
        Datum error = cmq_scan_value(&scan, COLUMN_ERROR);
        *progress = (CmqProgress){
            .revision = DatumGetInt32(cmq_scan_value(&scan, COLUMN_REVISION)),
            .error = error ? MemoryContextStrdup(query->context, TextDatumGetCString(error)) : NULL,
            .first_seq = DatumGetInt64(cmq_scan_value(&scan, COLUMN_FIRST_SEQ)),
            .last_seq = DatumGetInt64(cmq_scan_value(&scan, COLUMN_LAST_SEQ)),
            .notified_seq = DatumGetInt64(cmq_scan_value(&scan, COLUMN_NOTIFIED_SEQ)),
            .anchors = DatumGetInt64(cmq_scan_value(&scan, COLUMN_ANCHORS)),
            .pairs = DatumGetInt64(cmq_scan_value(&scan, COLUMN_PAIRS)),
        };
        while (progress->state < CMQ_EXPIRED && strcmp(state_names[progress->state], state) != 0)
            progress->state++;
    }
    cmq_scan_end(&scan);
    query->stored = *progress;
}

static bool same_progress(const CmqProgress *a, const CmqProgress *b)
{
    return a->revision == b->revision && a->state == b->state && a->error == b->error &&
           a->first_seq == b->first_seq && a->last_seq == b->last_seq &&
           a->notified_seq == b->notified_seq && a->anchors == b->anchors && a->pairs == b->pairs;
}

/*
 * While a long reader keeps old versions alive, the index would lead through all of them. So the
 * row is found by its address, which holds until the table is rewritten.
 */
static void find_progress_row(CmqQuery *query, Relation table)
{
    CmqScan scan;

    if (query->progress_file == table->rd_node.relNode)
        return;
    ItemPointerSetInvalid(&query->progress_row);
    for (cmq_scan_begin(&scan, CMQ_PROGRESS, query->id, NULL); cmq_scan_next(&scan);)
        query->progress_row = scan.tuple->t_self;
    cmq_scan_end(&scan);
    query->progress_file = table->rd_node.relNode;
}

void cmq_progress_write(CmqQuery *query)
{
    const CmqProgress *progress = &query->progress;
    bool nulls[COLUMN_COUNT] = {[COLUMN_ERROR - 1] = !progress->error};

    if (same_progress(progress, &query->stored))
        return;

    Datum values[COLUMN_COUNT] = {
        Int32GetDatum(query->id),
        Int32GetDatum(progress->revision),
        CStringGetTextDatum(state_names[progress->state]),
        progress->error ? CStringGetTextDatum(progress->error) : 0,
        Int64GetDatum(progress->first_seq),
        Int64GetDatum(progress->last_seq),
        Int64GetDatum(progress->notified_seq),
        Int64GetDatum(progress->anchors),
        Int64GetDatum(progress->pairs),
    };
    Relation table = cmq_relation_open(CMQ_PROGRESS, RowExclusiveLock);
    HeapTuple row = heap_form_tuple(RelationGetDescr(table), values, nulls);
    find_progress_row(query, table);
    if (ItemPointerIsValid(&query->progress_row))
        CatalogTupleUpdate(table, &query->progress_row, row);
    else
        CatalogTupleInsert(table, row);
    table_close(table, NoLock);
    query->progress_row = row->t_self;
    query->stored = *progress;
}
