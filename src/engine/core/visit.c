/* Brings objects and anchors together: from the side of whichever changed. */
#include "engine/core/kind.h"

bool mq_anchor_admits(const MqAnchor *anchor, MqSlot object)
{
    MqQuery *query = anchor->query;

    if (object == anchor->row && query->anchors == query->objects)
        return false;
    return !query->filters[MQ_OBJECTS].on ||
           mq_query_passes(query, MQ_OBJECTS, object, mq_object(query->objects, object)->values);
}

static void note_anchor(MqTable *table, MqSlot slot, MqSlot pair)
{
    MqAnchor *anchor = mq_anchor(table, slot);

    if (anchor->stamp == table->watch.stamp)
        return;
    anchor->stamp = table->watch.stamp;
    anchor->met = pair;
    *mq_vec_push(&table->account, &table->watch.met) = slot;
    mq_geom_prefetch(anchor->zone.geom);
}

static void note_anchors_in(MqTable *table, MqSlot object, const MqBox *boxes, int count)
{
    MqSlots *found = &table->watch.found;

    mq_vec_each (each, &table->watch.layers) {
        const MqLayer *layer = *each;
        MqSlot group = mq_layer_group_of(layer, object);
        found->count = 0;
        for (int i = 0; group && i < count; i++) {
            mq_rtree_search(&layer->anchors, layer->groups.items[group].anchors, boxes[i], found);
            mq_rtree_search(&layer->anchors, layer->groups.items[group].open, boxes[i], found);
        }
        /* Two passes, so that the anchors' cache misses overlap. */
        mq_vec_each (slot, found) {
            *slot = layer->marks.items[*slot].anchor;
            __builtin_prefetch(&mq_anchor(table, *slot)->zone);
            __builtin_prefetch(&mq_anchor(table, *slot)->stamp);
        }
        mq_vec_each (slot, found)
            note_anchor(table, *slot, 0);
    }
}

static void note_anchors_near(MqTable *table, const MqVisit *visit)
{
    const MqTouch *touch = visit->touch;
    MqGeom geom = visit->subject.geom;
    MqBox boxes[3];
    double pad = visit->subject.clearance;
    int count = 0;

    /* The path may be straight in the coordinates, or a great circle. */
    if (table->tracers > 0 && touch && touch->present && !touch->jumped) {
        boxes[count++] = mq_box_union(mq_space_box(&table->space, touch->geom),
                                      mq_space_box(&table->space, geom));
        if (table->space.round)
            pad = mq_max(pad, mq_space_distance(&table->space, touch->geom.at, geom.at) * 1.01);
    }
    count += mq_space_cover(&table->space, geom, pad, boxes + count);
    note_anchors_in(table, visit->object, boxes, count);
}

static void meet_from_object(MqAnchor *anchor, MqVisit *visit, bool revalued)
{
    MqQuery *query = anchor->query;
    MqSlot object = visit->object;

    if (query->failure || query->loading)
        return;
    visit->reason = visit->touch ? visit->touch->reason
                                 : (MqReason){MQ_CAUSE_REFRESH, mq_table_now(query->objects)};
    if (revalued && mq_query_refilters(query, MQ_OBJECTS, visit->touch))
        visit->reason.cause = MQ_CAUSE_FILTER;
    if (mq_object(query->objects, object)->present &&
        (!revalued || mq_layer_group_of(query->layer, object) == anchor->group) &&
        mq_anchor_admits(anchor, object))
        query->kind->meet(anchor, visit, anchor->met);
    else if (anchor->met)
        query->kind->part(anchor, anchor->met, visit->reason);
}

/* Else each object left in the step would still find every anchor of a query that overflowed. */
static void uncover_failed(MqTable *table)
{
    mq_vec_each (anchor, &table->watch.anchors) {
        if (anchor->query && anchor->query->failure) {
            mq_anchor_cover_boxes(anchor, NULL, 0);
            mq_anchor_cover_open(anchor, NULL, 0);
        }
    }
    table->watch.overflowed = false;
}

void mq_object_visit(MqTable *table, MqSlot slot, const MqTouch *touch)
{
    const MqObject *object = mq_object(table, slot);
    MqVisit visit = {.object = slot, .subject = mq_region_open(table, slot), .touch = touch};
    double opened = visit.subject.clearance;

    if (table->watch.overflowed)
        uncover_failed(table);
    table->watch.stamp++;
    table->watch.met.count = 0;
    for (MqSlot pair = object->pairs; pair; pair = mq_pair(table, pair)->next_of_object)
        note_anchor(table, mq_pair(table, pair)->anchor, pair);
    if (object->present)
        note_anchors_near(table, &visit);
    mq_vec_each (anchor, &table->watch.met)
        meet_from_object(mq_anchor(table, *anchor), &visit,
                         touch && touch->values != object->values);
    if (object->present)
        mq_region_set(table, slot, opened, &visit.subject);
}

static void meet_from_anchor(MqAnchor *anchor, MqSlot object, MqSlot pair)
{
    MqQuery *query = anchor->query;
    MqTable *table = query->objects;
    const MqTouch *touch = mq_object_touch(table, object);

    /* A pending object will find the anchor's new cover by itself. */
    if ((touch && touch->pending) || query->failure)
        return;
    if (!mq_anchor_admits(anchor, object)) {
        if (pair)
            query->kind->part(anchor, pair, anchor->reason);
        return;
    }

    MqVisit visit = {object, mq_region_reopen(table, object), anchor->reason, NULL};
    if (query->starting)
        visit.reason = mq_starting_reason(query, object);
    else if (touch && touch->changed)
        visit.reason = touch->reason;
    query->kind->meet(anchor, &visit, pair);
    mq_region_narrow(table, object, &visit.subject);
}

/* Marks, in `pair_of_object`, an object that has been met. */
#define MET UINT32_MAX

void mq_anchor_scan(MqAnchor *anchor, double distance)
{
    MqLayer *layer = anchor->query->layer;
    MqTable *table = layer->table;
    MqSlots *found = &table->watch.found;
    MqSlot root = mq_layer_objects(layer, anchor->group);
    MqBox boxes[2];
    int count =
        mq_space_cover(&table->space, anchor->zone.geom, distance + mq_safety_halo(table), boxes);
    uint32_t unpaired = 0;

    (void)mq_vec_at(&table->account, &table->watch.pair_of_object, table->objects.count);
    MqSlot *pair_of = table->watch.pair_of_object.items;
    found->count = 0;
    for (MqSlot pair = anchor->pairs; pair; pair = mq_pair(table, pair)->next_of_anchor) {
        *mq_vec_push(&table->account, found) = mq_pair(table, pair)->object;
        pair_of[mq_pair(table, pair)->object] = pair;
    }
    for (int i = 0; i < count; i++)
        mq_rtree_search(&layer->objects, root, boxes[i], found);
    mq_vec_each (object, found) {
        MqSlot pair = pair_of[*object];
        if (pair == MET)
            continue;
        pair_of[*object] = MET;
        unpaired += !pair;
        meet_from_anchor(anchor, *object, pair);
    }
    mq_vec_each (object, found)
        pair_of[*object] = 0;
    mq_safety_note_disturbed(table, unpaired);
}
