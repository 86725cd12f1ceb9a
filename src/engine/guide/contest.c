/* An anchor of a nearest query: who leads by their last fixes, and how much room each has. */
#include <stdlib.h>

#include "engine/guide/state.h"

/* Where no object is known behind the last member, the line is this much further out. */
#define LONE_LINE 1.25

/* Neighbours' circles must not touch, though each is measured afresh from the anchor. */
#define SHARE 0.999

#define MOST_ROUNDS 4

static MqContest *contest_of(const MqGuide *guide, MqSlot anchor)
{
    return anchor < guide->tracks.count ? guide->tracks.items[anchor].contest : NULL;
}

void mq_contest_new(MqGuide *guide, const MqAnchor *anchor)
{
    mq_track(guide, anchor)->contest = mq_alloc(guide->account, sizeof(MqContest));
    guide->contest_count++;
}

void mq_contest_free(MqGuide *guide, const MqAnchor *anchor)
{
    MqContest *contest = contest_of(guide, anchor->slot);

    if (mq_forest_has(&guide->contests, anchor->slot))
        mq_rtree_remove(&guide->contests, anchor->slot);
    mq_timers_set(&guide->checks, anchor->slot, MQ_NEVER);
    mq_vec_free(&contest->places);
    mq_vec_free(&contest->awaited);
    mq_free(contest);
    mq_track(guide, anchor)->contest = NULL;
    guide->contest_count--;
}

void mq_contest_queue(MqGuide *guide, MqSlot anchor)
{
    if (!contest_of(guide, anchor)->to_check)
        *mq_vec_push(guide->account, &guide->to_check) = anchor;
    contest_of(guide, anchor)->to_check = true;
}

void mq_contest_index(MqGuide *guide, const MqAnchor *anchor)
{
    const MqContest *contest = contest_of(guide, anchor->slot);
    MqBox box = mq_guide_box(guide, anchor->zone.geom, mq_max(contest->gate, contest->outer));

    if (mq_forest_has(&guide->contests, anchor->slot))
        mq_rtree_move(&guide->contests, anchor->slot, box);
    else
        mq_rtree_insert(&guide->contests, guide->contests_root, anchor->slot, box);
}

static double distance_to(const MqAnchor *anchor, MqSlot object)
{
    const MqTable *table = anchor->query->objects;
    return mq_distance(&table->space, anchor->zone.geom, mq_object_geom(table, object));
}

/* Objects that tie are in doubt together or sure together, so their order here does not matter. */
static int compare_places(const void *one, const void *other)
{
    const MqPlace *a = one, *b = other;
    return (a->distance > b->distance) - (a->distance < b->distance);
}

static void sort_places(MqContest *contest)
{
    if (contest->places.count > 1)
        qsort(contest->places.items, contest->places.count, sizeof(MqPlace), compare_places);
}

/* Replaces the places with all objects within a distance, which must hold the members. */
static void list_within(MqGuide *guide, const MqAnchor *anchor, double distance)
{
    MqContest *contest = contest_of(guide, anchor->slot);
    MqLayer *layer = anchor->query->layer;

    guide->near.count = contest->places.count = 0;
    mq_rtree_search(&layer->objects, mq_layer_objects(layer, anchor->group),
                    mq_guide_box(guide, anchor->zone.geom, distance), &guide->near);
    mq_vec_each (object, &guide->near) {
        MqPlace place = {distance_to(anchor, *object), *object};
        if (place.distance <= distance && mq_anchor_admits(anchor, *object))
            *mq_vec_push(guide->account, &contest->places) = place;
    }
    sort_places(contest);
}

/* The gate stands until fewer than k are left in it, or a crowd is. Then it takes in k + n. */
static void keep_spares(MqGuide *guide, const MqAnchor *anchor)
{
    MqContest *contest = contest_of(guide, anchor->slot);
    uint32_t wanted = contest->members + guide->spares;
    double usual = contest->line * sqrt((double)wanted / contest->members);

    if (contest->gate >= contest->line && contest->gate <= 2 * usual)
        return;
    list_within(guide, anchor, 1.5 * usual);
    contest->gate = mq_max(contest->line, contest->places.count >= wanted
                                              ? contest->places.items[wanted - 1].distance
                                              : usual);
}

static bool keeps_spares(const MqGuide *guide)
{
    return guide->spares > 0 && (guide->chosen < 0 || mq_protocol(guide->chosen)->keeps_spares);
}

static void draw_line(const MqTerms *terms, MqContest *contest)
{
    const MqPlace *places = contest->places.items;
    uint32_t count = contest->places.count, members = 0;

    while (members < count && members < terms->k && places[members].distance <= terms->max_distance)
        members++;
    contest->members = members;
    contest->line = terms->max_distance;
    if (members == 0 || members < terms->k)
        return;

    double last = places[members - 1].distance;
    contest->line = mq_min(contest->line, count > members ? (last + places[members].distance) / 2
                                                          : last * LONE_LINE);
}

/* The nearest kind's pairs always hold the first k by their last fixes, ranked or not. */
void mq_contest_rank(MqGuide *guide, const MqAnchor *anchor)
{
    MqContest *contest = contest_of(guide, anchor->slot);
    const MqTable *table = guide->table;

    contest->places.count = 0;
    for (MqSlot slot = anchor->pairs; slot; slot = mq_pair(table, slot)->next_of_anchor)
        *mq_vec_push(guide->account, &contest->places) =
            (MqPlace){mq_pair(table, slot)->distance, mq_pair(table, slot)->object};
    sort_places(contest);
    draw_line(&anchor->query->terms, contest);
    if (keeps_spares(guide) && contest->members == anchor->query->terms.k)
        keep_spares(guide, anchor);
    else
        contest->gate = contest->line;
    contest->ranked = true;
    mq_contest_index(guide, anchor);
    mq_track_set_box(guide, anchor, mq_guide_box(guide, anchor->zone.geom, contest->gate));
}

/* Half the gap to each neighbour in the order of distances. */
static double room_in_order(const MqTerms *terms, const MqContest *contest, MqSlot object,
                            double distance)
{
    const MqPlace *places = contest->places.items;
    double room = fabs(contest->line - distance);

    for (uint32_t i = 0; terms->ordered && distance <= contest->line && i < contest->members; i++)
        if (places[i].object != object)
            room = mq_min(room, fabs(places[i].distance - distance) / 2);
    return room;
}

MqBorder mq_contest_border(const MqGuide *guide, const MqAnchor *anchor, MqSlot object)
{
    const MqContest *contest = contest_of(guide, anchor->slot);
    double distance = distance_to(anchor, object);
    bool contends = distance <= contest->gate;
    double room = contends ? room_in_order(&anchor->query->terms, contest, object, distance)
                           : distance - contest->gate;

    return (MqBorder){
        .anchor = anchor,
        .zone = {.geom = anchor->zone.geom, .distance = contest->gate, .rule = MQ_RULE_NEAR},
        .clearance = room * mq_guide_trust(&guide->table->space) * SHARE,
        .inside = contends,
        .contends = contends};
}

/* The object's guidance or fix is new, so the rankings that it can reach need checking. */
void mq_contests_disturb(MqGuide *guide, MqSlot object)
{
    if (guide->contest_count == 0)
        return;

    double cap = mq_device_cap(guide, object) / mq_guide_trust(&guide->table->space);
    guide->near.count = 0;
    mq_rtree_search(&guide->contests, guide->contests_root,
                    mq_guide_box(guide, mq_object_geom(guide->table, object), cap), &guide->near);
    mq_vec_each (slot, &guide->near) {
        const MqContest *contest = contest_of(guide, *slot);
        if (!contest->to_check &&
            distance_to(mq_anchor(guide->table, *slot), object) - cap <= contest->outer)
            mq_contest_queue(guide, *slot);
    }
}

/* A ranking with a gap in it, where a member has gone, is worse than one that is in doubt. */
static bool has_gap(const MqAnchor *anchor)
{
    const MqTable *table = anchor->query->objects;
    uint32_t count = 0, highest = 0;

    for (MqSlot slot = anchor->pairs; slot; slot = mq_pair(table, slot)->next_of_anchor) {
        uint32_t rank = mq_pair(table, slot)->rank;
        count += rank > 0;
        highest = rank > highest ? rank : highest;
    }
    return count != highest;
}

/*
 * Once a round of probes is answered the ranking moves on, even if new doubts have arisen, or it
 * might never move. Only a member whose place is vague holds it for a few more rounds.
 */
bool mq_contest_defers(MqGuide *guide, MqAnchor *anchor)
{
    MqContest *contest = contest_of(guide, anchor->slot);

    if (!contest)
        return false;
    mq_contest_rank(guide, anchor);
    mq_contest_queue(guide, anchor->slot);
    contest->deferred = false;
    if ((anchor->held || !anchor->query->restoring) && !has_gap(anchor)) {
        if (contest->awaited.count == 0)
            mq_contest_check(guide, anchor);
        contest->deferred =
            contest->awaited.count > 0 &&
            (!contest->thawed || (contest->vague && ++contest->rounds < MOST_ROUNDS));
    }
    if (!contest->deferred)
        contest->rounds = 0;
    return contest->deferred;
}

static bool still_waits(MqGuide *guide, MqContest *contest)
{
    for (; contest->awaited.count > 0; contest->awaited.count--) {
        const MqAwaited *last = &contest->awaited.items[contest->awaited.count - 1];
        const MqDevice *device = mq_device(guide, last->object);
        if (device->standing == MQ_AWAITED && device->deadline == last->deadline)
            return true;
    }
    return false;
}

void mq_contests_thaw(MqGuide *guide, bool all)
{
    uint32_t kept = 0;

    mq_vec_each (slot, &guide->frozen) {
        MqContest *contest = contest_of(guide, *slot);
        MqAnchor *anchor = mq_anchor(guide->table, *slot);
        if (!contest)
            continue;
        if (!all && still_waits(guide, contest)) {
            guide->frozen.items[kept++] = *slot;
            continue;
        }
        contest->thawed = true;
        mq_contest_queue(guide, *slot);
        if (contest->deferred)
            mq_anchor_unsettle(anchor, (MqReason){anchor->reason.cause, mq_guide_now(guide)});
    }
    guide->frozen.count = kept;
    guide->wait_ended = false;
}
