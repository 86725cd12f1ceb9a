/* One step: all objects take their new positions first, and only then does any query look. */
#include "engine/core/kind.h"
#include "engine/core/scout.h"
#include "engine/roads/roads.h"

MqEngine *mq_engine_new(MqHost host)
{
    static MqAccount engines;
    MqEngine *engine = mq_alloc(&engines, sizeof *engine);

    engine->host = host;
    engine->max_pairs = UINT32_MAX;
    engine->budget = (MqBudget){.limit = SIZE_MAX, .weigh_at = SIZE_MAX};
    engine->step = 1;
    engine->deadlines.account = &engine->account;
    return engine;
}

void mq_engine_free(MqEngine *engine)
{
    /* Later queries may rest on earlier ones. */
    for (MqSlot slot = engine->queries.count; slot-- > 0;)
        if (engine->queries.items[slot])
            mq_query_free(engine->queries.items[slot]);
    while (engine->tables.count > 0)
        mq_table_free(engine->tables.items[0]);
    mq_vec_free(&engine->tables);
    mq_vec_free(&engine->queries);
    mq_vec_free(&engine->query_pool.spare);
    mq_vec_free(&engine->observers);
    mq_vec_free(&engine->changes);
    mq_timers_free(&engine->deadlines);
    mq_free(engine);
}

MqTable *mq_engine_table(const MqEngine *engine, int32_t id)
{
    mq_vec_each (table, &engine->tables)
        if ((*table)->id == id)
            return *table;
    return NULL;
}

MqQuery *mq_engine_query(const MqEngine *engine, int32_t id)
{
    mq_vec_each (query, &engine->queries)
        if (*query && (*query)->id == id)
            return *query;
    return NULL;
}

static bool is_running(const MqQuery *query)
{
    return !query->failure && !query->expired && !query->loading;
}

/* Decides which touched objects their queries must see, and brings the indexes up to date. */
static void sort_touches(MqTable *table)
{
    mq_vec_each (touch, &table->touches) {
        const MqObject *object = mq_object(table, touch->object);
        bool only_moved = touch->present && object->present && touch->values == object->values;

        touch->changed = only_moved
                             ? !mq_geom_equal(touch->geom, mq_object_geom(table, touch->object))
                             : touch->present || object->present;
        touch->pending =
            touch->changed &&
            !(only_moved && mq_region_holds(&table->safety, &object->region, object->at));
        if (only_moved && !touch->pending && touch->reason.cause != MQ_CAUSE_REFRESH)
            table->counters.safe_region_hits++;
        if (touch->changed)
            mq_vec_each (layer, &table->watch.layers)
                mq_layer_follow(*layer, touch->object);
    }
}

static MqReason anchor_reason(const MqQuery *query, const MqTouch *touch)
{
    MqCause cause = touch->reason.cause == MQ_CAUSE_REFRESH ? MQ_CAUSE_REFRESH : MQ_CAUSE_ANCHOR;
    bool own_time = query->anchors->timed || !query->objects->data_clock;

    return (MqReason){cause, own_time ? touch->reason.at : mq_table_now(query->objects)};
}

static void move_anchors(const MqTable *table)
{
    mq_vec_each (query, &table->anchored) {
        mq_vec_each (touch, &table->touches) {
            mq_interrupt();
            if (touch->changed && is_running(*query) && (*query)->kind->place)
                mq_anchor_update(*query, touch->object, anchor_reason(*query, touch));
        }
    }
}

static void visit_objects(MqTable *table)
{
    MqScout scout = {0};

    mq_vec_each (touch, &table->touches) {
        if (!touch->pending)
            continue;
        mq_interrupt();
        mq_scout_ahead(&scout, table, touch);
        touch->pending = false;
        mq_object_visit(table, touch->object, touch);
    }
}

void mq_table_settle(MqTable *table)
{
    for (uint32_t i = 0; i < table->watch.unsettled.count; i++) {
        MqAnchor *anchor = mq_anchor(table, table->watch.unsettled.items[i]);
        if (!anchor->unsettled)
            continue;
        mq_interrupt();
        if (!anchor->query->failure)
            anchor->query->kind->settle(anchor);
        anchor->unsettled = false;
        mq_budget_check(anchor->query);
    }
    mq_vec_clear(&table->watch.unsettled);
}

static void forget(MqTable *table, MqSlot slot)
{
    /* Only a failed query can still hold it. */
    while (mq_object(table, slot)->pairs)
        mq_pair_free(table, mq_object(table, slot)->pairs);
    mq_put_bytes(&table->forgotten, mq_object_id(table, slot));
    mq_object_forget(table, slot);
}

static void release_touches(MqTable *table)
{
    mq_vec_each (touch, &table->touches) {
        mq_geom_release(touch->geom);
        mq_table_release_values(table, touch->values);
        mq_object(table, touch->object)->touch = 0;
        if (touch->gone)
            forget(table, touch->object);
    }
    mq_vec_clear(&table->touches);
}

/* An exit names its object, so a step that forgets one cannot leave its exits for later. */
static bool must_settle(const MqTable *table)
{
    if (table->data_clock || table->observers > 0)
        return true;
    mq_vec_each (touch, &table->touches)
        if (touch->gone)
            return true;
    return false;
}

void mq_engine_step(MqEngine *engine, bool may_merge)
{
    engine->step++;
    mq_vec_each (table, &engine->tables)
        sort_touches(*table);
    mq_roads_begin_step(engine);
    mq_vec_each (query, &engine->observers)
        if ((*query)->kind->before_step && is_running(*query))
            (*query)->kind->before_step(*query);
    mq_vec_each (table, &engine->tables)
        move_anchors(*table);
    mq_vec_each (table, &engine->tables)
        visit_objects(*table);
    mq_roads_visit(engine);
    mq_vec_each (table, &engine->tables)
        if ((*table)->watch.unsettled.count > 0 && (!may_merge || must_settle(*table)))
            mq_table_settle(*table);
    mq_vec_each (query, &engine->observers)
        if ((*query)->kind->after_step && is_running(*query))
            (*query)->kind->after_step(*query);
    mq_changes_flush(engine);
    mq_roads_end_step(engine);
    mq_vec_each (table, &engine->tables)
        release_touches(*table);
}

static void renew_regions(MqTable *table)
{
    mq_vec_each (each, &table->watch.layers) {
        MqLayer *layer = *each;
        mq_vec_each (group, &layer->groups)
            if (group->anchors)
                mq_rtree_pack(&layer->anchors, group->anchors);
        if (!table->searchers)
            mq_layer_drop_objects(layer);
    }
    for (MqSlot slot = 1; slot < table->objects.count; slot++) {
        mq_interrupt();
        if (mq_object(table, slot)->present && !mq_object(table, slot)->has_shape)
            mq_object_visit(table, slot, NULL);
    }
    table->safety.stale = false;
}

void mq_engine_catch_up(MqEngine *engine)
{
    mq_vec_each (table, &engine->tables)
        mq_table_settle(*table);
    mq_changes_flush(engine);
}

void mq_engine_settle(MqEngine *engine)
{
    if (mq_roads_need_step(engine))
        mq_engine_step(engine, false);
    mq_engine_catch_up(engine);
    mq_vec_each (table, &engine->tables)
        if ((*table)->safety.stale)
            renew_regions(*table);
    mq_engine_catch_up(engine);

    /* A query or a setting may have changed outside any step. */
    mq_vec_each (table, &engine->tables)
        if ((*table)->guide && is_running((*table)->guide))
            (*table)->guide->kind->after_step((*table)->guide);
}
