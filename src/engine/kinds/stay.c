#include "engine/kinds/stay.h"

#include "engine/roads/roads.h"

void mq_stays_init(MqQuery *query, MqSettings settings)
{
    *(MqStays *)query->state = (MqStays){.debounce = mq_setting_span(settings, "debounce"),
                                         .dwell = mq_setting_span(settings, "dwell"),
                                         .waiting.account = &query->objects->account};
}

void mq_stays_free(MqQuery *query)
{
    MqStays *stays = query->state;

    mq_dict_free(&stays->waiting);
    mq_vec_free(&stays->waits);
}

static MqWait *wait_of(const MqQuery *query, MqSlot pair)
{
    MqStays *stays = query->state;
    bool added;
    MqSlot slot = mq_dict_add(&stays->waiting, (MqBytes){(char *)&pair, sizeof pair}, &added);

    return mq_vec_at(&query->objects->account, &stays->waits, slot);
}

static void drop_wait(const MqQuery *query, MqSlot pair)
{
    MqStays *stays = query->state;
    MqSlot slot = mq_dict_find(&stays->waiting, (MqBytes){(char *)&pair, sizeof pair});

    if (slot)
        mq_dict_remove(&stays->waiting, slot);
}

static void journal(const MqAnchor *anchor, MqSlot slot)
{
    MqQuery *query = anchor->query;
    const MqPair *pair = mq_pair(query->objects, slot);
    MqBuffer *out = &query->journal;
    size_t begun = mq_journal_begin(query);

    mq_put_bytes(out, anchor->row ? mq_object_id(query->anchors, anchor->row) : (MqBytes){0});
    mq_put_bytes(out, mq_object_id(query->objects, pair->object));
    mq_put_u8(out, pair->flags & ~MQ_STAY_HELD);
    if (pair->flags & MQ_STAY_MEMBER)
        mq_put_i64(out, pair->since);
    if (mq_stay_is_waiting(pair->flags)) {
        const MqWait *wait = wait_of(query, slot);
        mq_put_u8(out, pair->cause);
        mq_put_i64(out, wait->began);
        mq_put_f64(out, wait->at.x);
        mq_put_f64(out, wait->at.y);
    }
    mq_journal_end(query, begun);
}

/* A dwell waits behind an exit that began before it fell due, and dies with the visit. */
static MqTime dwell_due(const MqQuery *query, MqSlot slot)
{
    const MqStays *stays = query->state;
    const MqPair *pair = mq_pair(query->objects, slot);

    if (!stays->dwell || (pair->flags & (MQ_STAY_MEMBER | MQ_STAY_DWELT)) != MQ_STAY_MEMBER)
        return MQ_NEVER;

    MqTime due = mq_time_add(pair->since, stays->dwell);
    return mq_stay_is_waiting(pair->flags) && wait_of(query, slot)->began < due ? MQ_NEVER : due;
}

MqTime mq_stay_due(const MqQuery *query, MqSlot slot)
{
    const MqStays *stays = query->state;
    MqTime due = dwell_due(query, slot);

    if (due == MQ_NEVER && mq_stay_is_waiting(mq_pair(query->objects, slot)->flags))
        return mq_time_add(wait_of(query, slot)->began, stays->debounce);
    return due;
}

static void arm(const MqQuery *query, MqSlot slot)
{
    if (!mq_stay_is_waiting(mq_pair(query->objects, slot)->flags))
        drop_wait(query, slot);
    mq_timers_set(&query->objects->pair_timers, slot, mq_stay_due(query, slot));
}

/* Stores the pair's new flags. A pair that is neither inside nor a member ends. */
static void commit(const MqAnchor *anchor, MqSlot slot)
{
    MqTable *table = anchor->query->objects;
    MqPair *pair = mq_pair(table, slot);

    if (!(pair->flags & (MQ_STAY_INSIDE | MQ_STAY_MEMBER)))
        pair->flags &= MQ_STAY_HELD;
    journal(anchor, slot);
    arm(anchor->query, slot);
    if (!pair->flags)
        mq_pair_free(table, slot);
}

static void publish(const MqAnchor *anchor, MqSlot slot, MqChange change)
{
    MqPair *pair = mq_pair(anchor->query->objects, slot);

    pair->flags ^= MQ_STAY_MEMBER;
    pair->since = change.reason.at;
    change.event = pair->flags & MQ_STAY_MEMBER ? MQ_ENTER : MQ_EXIT;
    change.object = pair->object;
    mq_emit(anchor, change);
}

static void publish_waiting(const MqAnchor *anchor, MqSlot slot)
{
    const MqTable *table = anchor->query->objects;
    const MqPair *pair = mq_pair(table, slot);
    const MqWait *wait = wait_of(anchor->query, slot);

    publish(anchor, slot,
            (MqChange){.reason = {pair->cause, wait->began},
                       .has_point = !mq_object(table, pair->object)->has_shape,
                       .point = wait->at});
}

void mq_stay_set(MqAnchor *anchor, MqSlot object, MqSlot slot, bool inside, MqReason reason)
{
    const MqQuery *query = anchor->query;
    const MqStays *stays = query->state;
    MqTable *table = query->objects;

    if (inside == (slot && (mq_pair(table, slot)->flags & MQ_STAY_INSIDE)))
        return;
    if (!slot)
        slot = mq_pair_new(anchor, object);

    MqPair *pair = mq_pair(table, slot);
    pair->flags ^= MQ_STAY_INSIDE;
    if (mq_stay_is_waiting(pair->flags)) {
        if (stays->debounce > 0 && !query->starting) {
            *wait_of(query, slot) =
                (MqWait){reason.at, mq_roads_position(table, object, reason.at).at};
            pair->cause = (uint8_t)reason.cause;
        } else {
            publish(anchor, slot, (MqChange){.reason = reason});
        }
    }
    commit(anchor, slot);
}

/* Debouncing is for noise in positions. What has gone or stopped qualifying leaves at once. */
void mq_stay_part(MqAnchor *anchor, MqSlot slot, MqReason reason)
{
    MqPair *pair = mq_pair(anchor->query->objects, slot);

    if ((pair->flags & MQ_STAY_MEMBER) && mq_stay_is_waiting(pair->flags))
        publish_waiting(anchor, slot);
    else if (pair->flags & MQ_STAY_MEMBER)
        publish(anchor, slot, (MqChange){.reason = reason});
    pair->flags = 0;
    commit(anchor, slot);
}

void mq_stay_ring(MqAnchor *anchor, MqSlot slot, MqTime due)
{
    MqPair *pair = mq_pair(anchor->query->objects, slot);

    if (dwell_due(anchor->query, slot) == due) {
        pair->flags |= MQ_STAY_DWELT;
        mq_emit(
            anchor,
            (MqChange){.event = MQ_DWELL, .reason = {MQ_CAUSE_TIMER, due}, .object = pair->object});
    } else {
        publish_waiting(anchor, slot);
    }
    commit(anchor, slot);
}

void mq_stays_list(MqAnchor *anchor)
{
    const MqTable *table = anchor->query->objects;

    for (MqSlot slot = anchor->pairs; slot; slot = mq_pair(table, slot)->next_of_anchor) {
        const MqPair *pair = mq_pair(table, slot);
        if (pair->flags & MQ_STAY_MEMBER)
            mq_emit(anchor, (MqChange){.event = MQ_ENTER,
                                       .reason = {MQ_CAUSE_INITIAL, pair->since},
                                       .object = pair->object});
    }
}

void mq_stays_journal(MqQuery *query)
{
    for (MqSlot row = 0; row < query->row_anchors.count; row++) {
        const MqAnchor *anchor = mq_query_anchor(query, row);
        for (MqSlot slot = anchor ? anchor->pairs : 0; slot;
             slot = mq_pair(query->objects, slot)->next_of_anchor)
            journal(anchor, slot);
    }
}

uint8_t mq_stay_read(MqReader *record, MqBytes *anchor_id, MqBytes *object_id)
{
    *anchor_id = mq_get_bytes(record);
    *object_id = mq_get_bytes(record);
    return mq_get_u8(record);
}

static void restore_pair(MqQuery *query, MqSlot slot, uint8_t flags, MqReader *record)
{
    MqPair *pair = mq_pair(query->objects, slot);

    query->row_count += !!(flags & MQ_STAY_MEMBER) - !!(pair->flags & MQ_STAY_MEMBER);
    pair->flags = flags;
    if (flags & MQ_STAY_MEMBER)
        pair->since = mq_get_i64(record);
    if (mq_stay_is_waiting(flags)) {
        MqWait *wait = wait_of(query, slot);
        pair->cause = mq_get_u8(record) % MQ_CAUSE_COUNT;
        wait->began = mq_get_i64(record);
        wait->at.x = mq_get_f64(record);
        wait->at.y = mq_get_f64(record);
    }
    arm(query, slot);
    if (!flags)
        mq_pair_free(query->objects, slot);
}

/* A record of an anchor or object that has since gone is followed by one that ends the pair. */
void mq_stay_restore(MqQuery *query, MqReader *record)
{
    MqBytes anchor_id, object_id;
    uint8_t flags = mq_stay_read(record, &anchor_id, &object_id);
    MqSlot row = query->anchors ? mq_dict_find(&query->anchors->ids, anchor_id) : 0;
    MqSlot object = mq_dict_find(&query->objects->ids, object_id);
    MqAnchor *anchor = mq_query_anchor(query, row);

    if (!anchor || !object || mq_layer_group_of(query->layer, object) != anchor->group)
        return;

    MqSlot slot = mq_pair_find(anchor, object);
    if (slot || flags)
        restore_pair(query, slot ? slot : mq_pair_new(anchor, object), flags, record);
}
