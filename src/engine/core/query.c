#include "engine/core/kind.h"
#include "engine/geom/wkb.h"
#include "engine/roads/roads.h"

/* What a row of a listing takes at the peak, in the output and in the host that compares it. */
#define LISTED_ROW_BYTES 256

static bool observes(const MqKind *kind)
{
    return kind->before_step || kind->after_step;
}

static void read_literal(MqQuery *query, MqSettings settings)
{
    MqBuffer wkb = {.account = &query->objects->account};

    if (!mq_setting_bytes(settings, "literal", &wkb) ||
        mq_wkb_read(wkb.account, mq_buffer_bytes(&wkb), &query->literal) != MQ_WKB_OK)
        query->failure = "the query's own geometry is not usable";
    mq_buffer_free(&wkb);
}

static void enlist(MqQuery *query, MqSettings settings)
{
    MqTable *table = query->objects;
    MqEngine *engine = table->engine;

    query->slot = mq_pool_take(&engine->query_pool);
    *mq_vec_at(&engine->account, &engine->queries, query->slot) = query;
    query->layer = mq_layer_acquire(table, (uint32_t)mq_setting_number(settings, "match_key", 0));
    table->searchers += query->kind->searches;
    if (query->anchors)
        *mq_vec_push(&query->anchors->account, &query->anchors->anchored) = query;
    if (observes(query->kind)) {
        *mq_vec_push(&engine->account, &engine->observers) = query;
        table->observers++;
    }
    if (mq_setting(settings, "until"))
        mq_timers_set(&engine->deadlines, query->slot, mq_setting_span(settings, "until"));
}

static void make_anchors(MqQuery *query)
{
    MqReason reason = {MQ_CAUSE_INITIAL, mq_table_now(query->objects)};

    if (!query->anchors)
        mq_anchor_update(query, 0, reason);
    for (MqSlot row = 1; query->anchors && !query->failure && row < query->anchors->objects.count;
         row++) {
        mq_interrupt();
        mq_anchor_update(query, row, reason);
    }
}

MqQuery *mq_query_new(MqEngine *engine, int32_t id, MqSettings settings, void *host_state,
                      bool restoring)
{
    const MqKind *kind = mq_kind_named(mq_setting(settings, "kind"));
    MqTable *objects = mq_engine_table(engine, (int32_t)mq_setting_number(settings, "objects", 0));
    MqTable *anchors = mq_engine_table(engine, (int32_t)mq_setting_number(settings, "anchors", 0));

    if (!kind || !objects || (!anchors && mq_setting(settings, "anchors")))
        return NULL;
    kind = mq_roads_kind(kind, settings, objects, anchors);

    MqQuery *query = mq_alloc(&objects->account, sizeof *query);
    *query = (MqQuery){
        .kind = kind,
        .objects = objects,
        .anchors = anchors,
        .state = mq_alloc(&objects->account, kind->state_size),
        .host_state = host_state,
        .id = id,
        .rule = MQ_RULE_NEAR,
        .transforms = anchors && mq_setting_is(settings, "transform", "true"),
        .anchor_match_key = (uint32_t)mq_setting_number(settings, "anchor_match_key", 0),
        .filters = {{.on = mq_setting(settings, "filter") != NULL},
                    {.on = mq_setting(settings, "anchor_filter") != NULL}},
        .loading = true,
        .restoring = restoring,
        .output.account = &objects->account,
        .journal.account = &objects->account,
    };
    enlist(query, settings);
    if (kind->place && !anchors)
        read_literal(query, settings);
    kind->init(query, settings);
    if (kind->place && !query->failure)
        make_anchors(query);
    return query;
}

void mq_query_start(MqQuery *query, MqCause cause)
{
    MqTable *table = query->objects;

    /* Cheaper than narrowing them anchor by anchor, and they come out larger. */
    mq_safety_limit(table, 0);
    table->safety.stale = true;

    query->loading = false;
    query->starting = true;
    for (MqSlot row = 0; row < query->row_anchors.count; row++) {
        mq_interrupt();
        if (mq_query_anchor(query, row))
            mq_anchor_place(mq_query_anchor(query, row), NULL);
    }

    /* Rankings that a guide's predecessor left unsettled must wait until it has started. */
    if (query->kind->place)
        mq_table_settle(table);
    query->starting = query->restoring = false;
    mq_changes_flush(table->engine);
    if (query->kind->started && !query->failure)
        query->kind->started(query);
    if (query->unpublished > 0 || cause != MQ_CAUSE_NONE)
        mq_query_list(query, cause != MQ_CAUSE_NONE ? cause : MQ_CAUSE_REFRESH);
}

void mq_query_list(MqQuery *query, MqCause cause)
{
    if (query->failure || !query->kind->list)
        return;
    mq_budget_reserve(query, (size_t)query->row_count * LISTED_ROW_BYTES);
    if (query->failure)
        return;
    mq_changes_mark(query, MQ_LIST_BEGIN, cause);
    query->row_count = 0;
    for (MqSlot row = 0; row < query->row_anchors.count; row++)
        if (mq_query_anchor(query, row))
            query->kind->list(mq_query_anchor(query, row));
    mq_changes_flush(query->objects->engine);
    mq_changes_mark(query, MQ_LIST_END, cause);
}

MqReason mq_starting_reason(const MqQuery *query, MqSlot object)
{
    const MqTable *table = query->objects;
    return (MqReason){MQ_CAUSE_INITIAL,
                      table->timed ? mq_object(table, object)->time : mq_table_now(table)};
}

void mq_query_expire(MqQuery *query, MqTime at)
{
    for (MqSlot row = 0; row < query->row_anchors.count; row++)
        if (mq_query_anchor(query, row))
            mq_anchor_end(mq_query_anchor(query, row), (MqReason){MQ_CAUSE_EXPIRE, at});
    query->expired = true;
    mq_changes_flush(query->objects->engine);
}

void mq_query_free(MqQuery *query)
{
    MqTable *table = query->objects;
    MqEngine *engine = table->engine;

    for (MqSlot row = 0; row < query->row_anchors.count; row++)
        if (mq_query_anchor(query, row))
            mq_anchor_free(mq_query_anchor(query, row));
    if (query->kind->free)
        query->kind->free(query);
    if (query->anchors)
        mq_vec_remove(&query->anchors->anchored, query);
    if (observes(query->kind)) {
        mq_vec_remove(&engine->observers, query);
        table->observers--;
    }
    table->searchers -= query->kind->searches;
    mq_layer_release(query->layer);
    mq_timers_set(&engine->deadlines, query->slot, MQ_NEVER);
    mq_timers_set(&table->alarms, query->slot, MQ_NEVER);
    engine->queries.items[query->slot] = NULL;
    mq_pool_give(&engine->account, &engine->query_pool, query->slot);
    mq_geom_release(query->literal);
    mq_vec_free(&query->filters[MQ_OBJECTS].verdicts);
    mq_vec_free(&query->filters[MQ_ANCHORS].verdicts);
    mq_vec_free(&query->row_anchors);
    mq_buffer_free(&query->output);
    mq_buffer_free(&query->journal);
    mq_free(query->state);
    mq_free(query);
}

static MqTable *side_table(const MqQuery *query, MqSide side)
{
    return side == MQ_OBJECTS ? query->objects : query->anchors;
}

/* A filter is immutable, so one verdict serves every row with the same values. */
bool mq_query_passes(MqQuery *query, MqSide side, MqSlot row, MqSlot values)
{
    MqFilter *filter = &query->filters[side];

    if (!filter->on)
        return true;

    MqTable *table = side_table(query, side);
    uint64_t *verdict = mq_vec_at(&query->objects->account, &filter->verdicts, values);
    uint64_t serial = (values ? table->value_sets.items[values].serial : 0) + 1;
    if (*verdict / 2 != serial)
        *verdict = serial * 2 + table->engine->host.passes(query, side, mq_object_id(table, row),
                                                           mq_table_values(table, values));
    return *verdict & 1;
}

bool mq_query_refilters(MqQuery *query, MqSide side, const MqTouch *touch)
{
    const MqTable *table = side_table(query, side);
    const MqObject *object = mq_object(table, touch->object);
    uint32_t key = side == MQ_OBJECTS ? query->layer->match_key : query->anchor_match_key;
    MqBytes before = {0}, after = {0};

    if (touch->values == object->values || !touch->present || !object->present ||
        touch->reason.cause == MQ_CAUSE_REFRESH)
        return false;
    if (key && (mq_values_find(mq_table_values(table, touch->values), key, &before) !=
                    mq_values_find(mq_table_values(table, object->values), key, &after) ||
                !mq_bytes_equal(before, after)))
        return true;
    return mq_query_passes(query, side, touch->object, touch->values) !=
           mq_query_passes(query, side, touch->object, object->values);
}
