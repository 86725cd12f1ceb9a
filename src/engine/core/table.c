/* The store of a table's objects. */
#include "engine/engine.h"
#include "engine/roads/roads.h"

#define DEFAULT_CLOCK_SKEW (600 * MQ_SECOND)

MqTable *mq_table_new(MqEngine *engine, int32_t id, MqSettings settings)
{
    MqTable *table = mq_alloc(&engine->account, sizeof *table);
    MqAccount *account = &table->account;

    table->engine = engine;
    table->id = id;
    table->srid = (int)mq_setting_number(settings, "srid", 0);
    table->history = mq_setting_is(settings, "history", "true");
    table->clock = MQ_DAWN;
    table->ids.account = table->value_keys.account = table->forgotten.account = account;
    table->expiries.account = table->pair_timers.account = account;
    table->alarms.account = table->graves.account = account;
    mq_space_init(&table->space, mq_setting_number(settings, "axis", 0),
                  mq_setting_number(settings, "flattening", 0));
    mq_safety_init(table);
    mq_table_configure(table, settings);
    *mq_vec_push(&engine->account, &engine->tables) = table;
    return table;
}

void mq_table_configure(MqTable *table, MqSettings settings)
{
    table->timed = mq_setting_is(settings, "timed", "true");
    table->data_clock = mq_setting_is(settings, "clock", "data");
    table->expire_after = mq_setting_span(settings, "expire_after");
    table->max_speed = mq_setting_number(settings, "max_speed", INFINITY);
    table->destination_key = (uint32_t)mq_setting_number(settings, "destination_key", 0);
    table->max_clock_skew = mq_setting(settings, "max_clock_skew")
                                ? mq_setting_span(settings, "max_clock_skew")
                                : DEFAULT_CLOCK_SKEW;
    mq_roads_configure(table, settings);
    mq_timers_free(&table->expiries);
    for (MqSlot slot = 1; slot < table->objects.count; slot++)
        if (mq_object(table, slot)->present)
            mq_object_arm_expiry(table, slot);
}

static void free_watch(MqWatch *watch)
{
    mq_vec_free(&watch->anchors);
    mq_vec_free(&watch->pairs);
    mq_vec_free(&watch->anchor_pool.spare);
    mq_vec_free(&watch->pair_pool.spare);
    mq_vec_free(&watch->layers);
    mq_vec_free(&watch->unsettled);
    mq_vec_free(&watch->found);
    mq_vec_free(&watch->met);
    mq_vec_free(&watch->pair_of_object);
}

void mq_table_free(MqTable *table)
{
    mq_roads_free(table);
    mq_vec_remove(&table->engine->tables, table);
    mq_vec_each (shape, &table->shapes)
        if (*shape)
            mq_shape_release(*shape);
    mq_vec_each (touch, &table->touches)
        mq_geom_release(touch->geom);
    free_watch(&table->watch);
    mq_dict_free(&table->ids);
    mq_dict_free(&table->value_keys);
    mq_timers_free(&table->expiries);
    mq_timers_free(&table->pair_timers);
    mq_timers_free(&table->alarms);
    mq_timers_free(&table->graves);
    mq_buffer_free(&table->forgotten);
    mq_vec_free(&table->objects);
    mq_vec_free(&table->shapes);
    mq_vec_free(&table->suspects);
    mq_vec_free(&table->value_sets);
    mq_vec_free(&table->touches);
    mq_vec_free(&table->anchored);
    mq_vec_free(&table->unsaved);
    mq_vec_free(&table->safety.moved_regions);
    mq_free(table);
}

MqTime mq_table_now(const MqTable *table)
{
    return table->data_clock && table->clock != MQ_DAWN ? table->clock : table->engine->now;
}

void mq_table_reject(MqTable *table, MqBytes id, const char *reason)
{
    table->counters.rejected++;
    table->header_unsaved = true;
    table->engine->host.reject(table, id, reason);
}

MqSlot mq_object_add(MqTable *table, MqBytes id)
{
    bool added;
    MqSlot slot = mq_dict_add(&table->ids, id, &added);
    MqObject *object = mq_vec_at(&table->account, &table->objects, slot);

    if (added) {
        object->known = true;
        object->time = MQ_DAWN;
    }
    return slot;
}

/* The slot's places in the lists of unsaved objects and moved regions pass to its next user. */
void mq_object_forget(MqTable *table, MqSlot slot)
{
    MqObject *object = mq_object(table, slot);

    mq_object_set_present(table, slot, false);
    mq_object_set_geom(table, slot, (MqGeom){{0, 0}, NULL});
    mq_table_release_values(table, object->values);
    mq_timers_set(&table->graves, slot, MQ_NEVER);
    if (slot < table->suspects.count)
        table->suspects.items[slot].count = 0;
    mq_dict_remove(&table->ids, slot);
    *object = (MqObject){
        .unsaved = object->unsaved, .region_moved = object->region_moved, .reused = true};
    mq_region_mark_moved(table, slot);
}

/* Takes over the caller's reference. */
void mq_object_set_geom(MqTable *table, MqSlot slot, MqGeom geom)
{
    MqObject *object = mq_object(table, slot);

    if (object->has_shape || geom.shape) {
        mq_geom_release(mq_object_geom(table, slot));
        *mq_vec_at(&table->account, &table->shapes, slot) = geom.shape;
        object->has_shape = geom.shape != NULL;
        object->region.radius = 0;
    }
    object->at = geom.at;
}

void mq_object_set_present(MqTable *table, MqSlot slot, bool present)
{
    MqObject *object = mq_object(table, slot);

    if (object->present == present)
        return;
    table->present_count += present ? 1 : (uint32_t)-1;
    object->present = present;
    object->region.radius = 0;
    mq_timers_set(present ? &table->graves : &table->expiries, slot, MQ_NEVER);
    mq_region_mark_moved(table, slot);
}

/* A timer that is too early is left alone, and set again when it fires: one heap move a period. */
void mq_object_arm_expiry(MqTable *table, MqSlot slot)
{
    if (table->expire_after <= 0)
        return;

    MqTime due = mq_time_add(mq_object(table, slot)->time, table->expire_after);
    if (due < mq_timers_get(&table->expiries, slot))
        mq_timers_set(&table->expiries, slot, due);
}
