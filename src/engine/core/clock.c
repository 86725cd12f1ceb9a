/* Fires timers in the order in which they fall due. All those of one sort and time are a step. */
#include "engine/core/kind.h"
#include "engine/roads/roads.h"

static MqTime earlier(MqTime a, MqTime b)
{
    return a < b ? a : b;
}

static MqTime table_next_due(const MqTable *table)
{
    return earlier(earlier(mq_timers_next(&table->pair_timers), mq_roads_next_due(table)),
                   earlier(mq_timers_next(&table->alarms), mq_timers_next(&table->expiries)));
}

static void ring_pairs(MqTable *table, MqTime due)
{
    for (MqSlot pair; (pair = mq_timers_pop(&table->pair_timers, due));) {
        MqAnchor *anchor = mq_anchor(table, mq_pair(table, pair)->anchor);
        if (!anchor->query->failure)
            anchor->query->kind->ring(anchor, pair, due);
    }
}

static void sound_alarm(MqTable *table, MqTime due)
{
    MqQuery *query = table->engine->queries.items[mq_timers_pop(&table->alarms, due)];

    if (!query->failure && !query->expired)
        query->kind->alarm(query, due);
}

static void expire_objects(MqTable *table, MqTime due)
{
    for (MqSlot slot; (slot = mq_timers_pop(&table->expiries, due));) {
        if (mq_time_add(mq_object(table, slot)->time, table->expire_after) <= due)
            mq_table_expire(table, slot, due);
        else
            mq_object_arm_expiry(table, slot);
    }
}

static void fire_until(MqTable *table, MqTime limit)
{
    for (MqTime due; (due = table_next_due(table)) <= limit && due != MQ_NEVER;) {
        mq_interrupt();
        if (table->data_clock && due > table->clock)
            table->clock = due;
        if (due == mq_timers_next(&table->pair_timers))
            ring_pairs(table, due);
        else if (due == mq_timers_next(&table->alarms))
            sound_alarm(table, due);
        else if (due == mq_roads_next_due(table))
            mq_roads_ring(table, due);
        else
            expire_objects(table, due);
        mq_engine_step(table->engine, false);
    }
}

void mq_table_advance(MqTable *table, MqTime time)
{
    fire_until(table, table->data_clock ? time : earlier(time, table->engine->now));
    if (table->data_clock && time > table->clock) {
        table->clock = time;
        table->header_unsaved = true;
    }
}

static void advance_tables(MqEngine *engine, MqTime now)
{
    engine->now = now;
    mq_vec_each (table, &engine->tables)
        fire_until(*table, (*table)->data_clock ? (*table)->clock : now);
}

void mq_engine_advance(MqEngine *engine, MqTime now)
{
    for (MqTime until; (until = mq_timers_next(&engine->deadlines)) <= now && until != MQ_NEVER;) {
        MqQuery *query = engine->queries.items[mq_timers_pop(&engine->deadlines, until)];
        advance_tables(engine, until);
        if (!query->failure)
            mq_query_expire(query, until);
    }
    advance_tables(engine, now);
}

MqTime mq_engine_next_due(const MqEngine *engine)
{
    MqTime due = mq_timers_next(&engine->deadlines);

    mq_vec_each (table, &engine->tables)
        if (!(*table)->data_clock)
            due = earlier(due, table_next_due(*table));
    return due;
}
