#include "engine/core/kind.h"
#include "engine/geom/wkb.h"

MqSlot mq_pair_new(MqAnchor *anchor, MqSlot object)
{
    MqQuery *query = anchor->query;
    MqTable *table = query->objects;
    MqSlot slot = mq_pool_take(&table->watch.pair_pool);
    MqSlot *head = &mq_object(table, object)->pairs;

    *mq_vec_at(&table->account, &table->watch.pairs, slot) = (MqPair){
        .anchor = anchor->slot,
        .object = object,
        .next_of_anchor = anchor->pairs,
        .next_of_object = *head,
    };
    /* Slot 0 takes the writes that an empty list would need a branch to avoid. */
    mq_pair(table, anchor->pairs)->previous_of_anchor = slot;
    mq_pair(table, *head)->previous_of_object = slot;
    anchor->pairs = *head = slot;
    if (++query->pair_count > table->engine->max_pairs) {
        query->failure = "the query has more pairs than cmq.max_pairs allows";
        table->watch.overflowed = true;
    }
    mq_budget_check(query);
    return slot;
}

void mq_pair_free(MqTable *table, MqSlot slot)
{
    MqPair pair = *mq_pair(table, slot);
    MqAnchor *anchor = mq_anchor(table, pair.anchor);

    *(pair.previous_of_anchor ? &mq_pair(table, pair.previous_of_anchor)->next_of_anchor
                              : &anchor->pairs) = pair.next_of_anchor;
    *(pair.previous_of_object ? &mq_pair(table, pair.previous_of_object)->next_of_object
                              : &mq_object(table, pair.object)->pairs) = pair.next_of_object;
    mq_pair(table, pair.next_of_anchor)->previous_of_anchor = pair.previous_of_anchor;
    mq_pair(table, pair.next_of_object)->previous_of_object = pair.previous_of_object;
    mq_timers_set(&table->pair_timers, slot, MQ_NEVER);
    mq_pool_give(&table->account, &table->watch.pair_pool, slot);
    anchor->query->pair_count--;
}

MqSlot mq_pair_find(const MqAnchor *anchor, MqSlot object)
{
    const MqTable *table = anchor->query->objects;
    MqSlot slot = mq_object(table, object)->pairs;

    while (slot && mq_pair(table, slot)->anchor != anchor->slot)
        slot = mq_pair(table, slot)->next_of_object;
    return slot;
}

void mq_anchor_cover_boxes(MqAnchor *anchor, const MqBox *boxes, int count)
{
    mq_layer_mark(anchor->query->layer, anchor, false, boxes, count);
    if (count > 0)
        mq_safety_note_anchor(anchor->query->objects, boxes[0]);
}

void mq_anchor_cover_open(MqAnchor *anchor, const MqBox *boxes, int count)
{
    mq_layer_mark(anchor->query->layer, anchor, true, boxes, count);
}

void mq_anchor_cover(MqAnchor *anchor, double distance)
{
    MqBox boxes[2];
    int count = mq_space_cover(&anchor->query->objects->space, anchor->zone.geom, distance, boxes);

    mq_anchor_cover_boxes(anchor, boxes, count);
}

void mq_anchor_unsettle(MqAnchor *anchor, MqReason reason)
{
    MqTable *table = anchor->query->objects;

    if (!anchor->unsettled)
        *mq_vec_push(&table->account, &table->watch.unsettled) = anchor->slot;
    anchor->unsettled = true;
    anchor->reason = reason;
}

void mq_anchor_free(MqAnchor *anchor)
{
    MqQuery *query = anchor->query;
    MqTable *table = query->objects;

    if (table->guide)
        table->guide->kind->forget(table->guide, anchor);
    if (query->kind->free_anchor)
        query->kind->free_anchor(anchor);
    while (anchor->pairs)
        mq_pair_free(table, anchor->pairs);
    mq_anchor_cover_boxes(anchor, NULL, 0);
    mq_anchor_cover_open(anchor, NULL, 0);
    mq_layer_leave(query->layer, anchor->group);
    mq_geom_release(anchor->zone.geom);
    mq_free(anchor->state);
    query->row_anchors.items[anchor->row] = 0;
    query->anchor_count--;
    mq_pool_give(&table->account, &table->watch.anchor_pool, anchor->slot);
    *anchor = (MqAnchor){0};
}

void mq_anchor_end(MqAnchor *anchor, MqReason reason)
{
    const MqKind *kind = anchor->query->kind;

    anchor->reason = reason;
    if (kind->end)
        kind->end(anchor);
    else
        while (anchor->pairs)
            kind->part(anchor, anchor->pairs, reason);
    mq_anchor_free(anchor);
}

static MqAnchor *anchor_new(MqQuery *query, MqSlot row, MqSlot group)
{
    MqTable *table = query->objects;
    MqSlot slot = mq_pool_take(&table->watch.anchor_pool);
    MqAnchor *anchor = mq_vec_at(&table->account, &table->watch.anchors, slot);

    *anchor = (MqAnchor){.query = query, .slot = slot, .row = row, .group = group};
    if (query->kind->anchor_state_size > 0)
        anchor->state = mq_alloc(&table->account, query->kind->anchor_state_size);
    *mq_vec_at(&table->account, &query->row_anchors, row) = slot;
    query->anchor_count++;
    return anchor;
}

static bool refuse(MqQuery *query, MqSlot row, const char *reason)
{
    if (!row)
        query->failure = "the query's own geometry is not usable";
    else if (!query->restoring)
        mq_table_reject(query->anchors, mq_object_id(query->anchors, row), reason);
    return false;
}

/* The row's geometry in the objects' coordinates, with a reference for the caller. */
static bool row_geom(MqQuery *query, MqSlot row, MqGeom *geom)
{
    MqTable *table = query->objects;

    *geom = row ? mq_object_geom(query->anchors, row) : query->literal;
    if (!query->transforms) {
        mq_geom_share(*geom);
        return true;
    }

    MqBuffer from = {.account = &table->account}, to = from;
    mq_wkb_write(&from, *geom, query->anchors->srid);
    bool done = table->engine->host.transform(query, mq_object_id(query->anchors, row),
                                              mq_buffer_bytes(&from), &to);
    MqWkbStatus status =
        done ? mq_wkb_read(&table->account, mq_buffer_bytes(&to), geom) : MQ_WKB_OK;
    mq_buffer_free(&from);
    mq_buffer_free(&to);
    return status == MQ_WKB_OK ? done : refuse(query, row, mq_wkb_problem(status));
}

static bool row_zone(MqQuery *query, MqSlot row, MqZone *zone)
{
    const MqSpace *space = &query->objects->space;
    char reason[MQ_REASON_SIZE];

    *zone = (MqZone){.rule = query->rule};
    if (!row_geom(query, row, &zone->geom))
        return false;

    const char *problem = mq_space_problem(space, zone->geom);
    bool great_circles = space->round && query->rule != MQ_RULE_TOUCH;
    if (!problem && zone->geom.shape && !mq_shape_is_valid(zone->geom.shape, great_circles, reason))
        problem = reason;
    if (!problem && query->kind->shape)
        problem = query->kind->shape(query, zone,
                                     row ? mq_object_values(query->anchors, row) : (MqBytes){0});
    if (!problem)
        return true;
    mq_geom_release(zone->geom);
    return refuse(query, row, problem);
}

static bool row_qualifies(MqQuery *query, MqSlot row, MqBytes *tenant)
{
    *tenant = (MqBytes){0};
    if (!row)
        return true;
    return mq_object(query->anchors, row)->present &&
           (!query->anchor_match_key || mq_values_find(mq_object_values(query->anchors, row),
                                                       query->anchor_match_key, tenant)) &&
           mq_query_passes(query, MQ_ANCHORS, row, mq_object(query->anchors, row)->values);
}

/* Whether the row's filter or tenant, and not its shape, makes this step change its pairs. */
static bool row_was_filtered(MqQuery *query, MqSlot row)
{
    const MqTouch *touch = row ? mq_object_touch(query->anchors, row) : NULL;
    return touch && mq_query_refilters(query, MQ_ANCHORS, touch);
}

void mq_anchor_place(MqAnchor *anchor, const MqZone *before)
{
    const MqQuery *query = anchor->query;
    MqQuery *guide = query->objects->guide;

    if (query->loading || query->failure)
        return;
    if (guide)
        guide->kind->notice(guide, anchor, before);
    if (query->anchors && query->anchors->guide && query->anchors->guide != guide)
        query->anchors->guide->kind->notice(query->anchors->guide, anchor, before);
    query->kind->place(anchor, before);
    mq_budget_check(anchor->query);
}

static void reshape(MqAnchor *anchor, MqZone zone, MqReason reason, bool is_new)
{
    MqZone before = anchor->zone;

    anchor->zone = zone;
    if (is_new || zone.distance != before.distance || !mq_geom_equal(zone.geom, before.geom)) {
        anchor->reason = reason;
        anchor->step = anchor->query->objects->engine->step;
        mq_anchor_place(anchor, is_new ? NULL : &before);
    }
    mq_geom_release(before.geom);
}

void mq_anchor_update(MqQuery *query, MqSlot row, MqReason reason)
{
    MqAnchor *anchor = mq_query_anchor(query, row);
    MqBytes tenant;
    MqZone zone;
    bool stands = row_qualifies(query, row, &tenant) && row_zone(query, row, &zone);

    if (row_was_filtered(query, row))
        reason.cause = MQ_CAUSE_FILTER;
    if (anchor && !(stands && mq_layer_find(query->layer, tenant) == anchor->group)) {
        mq_anchor_end(anchor, reason);
        anchor = NULL;
    }
    if (stands)
        reshape(anchor ? anchor : anchor_new(query, row, mq_layer_join(query->layer, tenant)), zone,
                reason, !anchor);
    mq_budget_check(query);
}
