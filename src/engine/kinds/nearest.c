/*
 * The k nearest objects of each anchor. An anchor's pairs are its buffer: the result and some
 * spares. Every object that is not in the buffer lies beyond its quarantine radius, so the buffer
 * alone decides the result until fewer than k of it are left inside.
 */
#include <stdlib.h>

#include "engine/kinds/held.h"

/* A search with a max_distance looks this much further, so that the anchor can move a little. */
#define SEARCH_SLACK 1.25

typedef struct Candidate {
    double distance;
    MqBytes id;
    MqSlot object, pair;
} Candidate;

typedef struct Nearest {
    uint32_t k, buffered;
    double max_distance;
    bool ordered;
    bool merged; /* its members are candidates for an MqMerge, which needs each new distance */
    MQ_VEC(Candidate) candidates;
    MqWalk walk;
} Nearest;

typedef struct Quarantine {
    double radius; /* negative when nothing is known */
    /* With more objects at the radius than the buffer holds, it has those up to this id. */
    bool tied;
    MqBuffer last_id;
} Quarantine;

static void init(MqQuery *query, MqSettings settings)
{
    Nearest *nearest = query->state;

    nearest->k = (uint32_t)mq_setting_number(settings, "k", 1);
    nearest->buffered = nearest->k + nearest->k / 2 + 3;
    nearest->max_distance = mq_setting_number(settings, "max_distance", INFINITY);
    nearest->ordered = !mq_setting_is(settings, "ordered", "false");
    nearest->merged = mq_setting_is(settings, "candidates", "true");
    query->terms = (MqTerms){.guidable = true,
                             .ordered = nearest->ordered,
                             .k = nearest->k,
                             .max_distance = nearest->max_distance};
}

static void free_nearest(MqQuery *query)
{
    Nearest *nearest = query->state;

    mq_vec_free(&nearest->candidates);
    mq_vec_free(&nearest->walk.heap);
}

static void free_anchor(MqAnchor *anchor)
{
    mq_buffer_free(&((Quarantine *)anchor->state)->last_id);
}

static bool in_quarantine(const MqAnchor *anchor, double distance, MqSlot object)
{
    const Quarantine *quarantine = anchor->state;

    if (distance != quarantine->radius || !quarantine->tied)
        return distance < quarantine->radius;
    return mq_bytes_compare(mq_object_id(anchor->query->objects, object),
                            mq_buffer_bytes(&quarantine->last_id)) <= 0;
}

static double distance_to(const MqAnchor *anchor, MqSlot object)
{
    const MqTable *table = anchor->query->objects;
    return mq_distance(&table->space, anchor->zone.geom, mq_object_geom(table, object));
}

/*
 * The share of a distance that the triangle inequality can be trusted with. On the spheroid, the
 * distance to a shape is that between the points that are nearest on a sphere.
 */
static double trust(const MqAnchor *anchor)
{
    const MqTable *table = anchor->query->objects;

    if (table->space.round && (anchor->zone.geom.shape || table->shapes.count > 0))
        return table->space.least_radius / table->space.most_radius;
    return 1 - 1e-12;
}

/* A moved anchor keeps what is left of its old circle, so its cover and safe regions still hold. */
static void place(MqAnchor *anchor, const MqZone *before)
{
    const MqTable *table = anchor->query->objects;
    Quarantine *quarantine = anchor->state;

    quarantine->tied = false;
    if (!before || before->geom.shape || anchor->zone.geom.shape)
        quarantine->radius = -1;
    else
        quarantine->radius =
            quarantine->radius * trust(anchor) - (table->space.round ? 1e-4 : 0) -
            mq_space_distance(&table->space, before->geom.at, anchor->zone.geom.at);
    for (MqSlot slot = anchor->pairs; slot; slot = mq_pair(table, slot)->next_of_anchor) {
        MqPair *pair = mq_pair(table, slot);
        pair->distance = distance_to(anchor, pair->object);
        if (((const Nearest *)anchor->query->state)->merged && !pair->cause)
            pair->cause = (uint8_t)anchor->reason.cause;
    }
    mq_anchor_unsettle(anchor, anchor->reason);
}

static void meet(MqAnchor *anchor, MqVisit *visit, MqSlot slot)
{
    const MqTable *table = anchor->query->objects;
    const Quarantine *quarantine = anchor->state;
    double distance = distance_to(anchor, visit->object);
    bool buffered = slot || in_quarantine(anchor, distance, visit->object);
    double clearance = buffered ? 0 : distance * trust(anchor) - quarantine->radius;

    visit->subject.clearance = mq_min(visit->subject.clearance, mq_max(0, clearance));
    if (!buffered || (slot && !visit->touch))
        return;
    if (!slot)
        slot = mq_pair_new(anchor, visit->object);
    mq_pair(table, slot)->distance = distance;
    mq_pair(table, slot)->cause = (uint8_t)visit->reason.cause;
    mq_anchor_unsettle(anchor, visit->reason);
}

static void emit(const MqAnchor *anchor, MqEvent event, const MqPair *pair, MqReason reason)
{
    const Nearest *nearest = anchor->query->state;

    mq_emit(anchor, (MqChange){.event = event,
                               .reason = reason,
                               .object = pair->object,
                               .rank = nearest->ordered || nearest->merged ? pair->rank : 0,
                               .distance = nearest->merged ? pair->distance : 0});
}

static void part(MqAnchor *anchor, MqSlot slot, MqReason reason)
{
    MqTable *table = anchor->query->objects;

    if (mq_pair(table, slot)->rank) {
        emit(anchor, MQ_EXIT, mq_pair(table, slot), reason);
        mq_anchor_unsettle(anchor, reason);
        if (anchor->held)
            mq_ranking_hold(anchor, false); /* it is held again, as it now is, when it settles */
    }
    mq_pair_free(table, slot);
}

static void end(MqAnchor *anchor)
{
    if (anchor->held)
        mq_ranking_hold(anchor, false);
    while (anchor->pairs)
        part(anchor, anchor->pairs, anchor->reason);
}

static int compare_candidates(const void *one, const void *other)
{
    const Candidate *a = one, *b = other;

    if (a->distance != b->distance)
        return a->distance < b->distance ? -1 : 1;
    return mq_bytes_compare(a->id, b->id);
}

/* Lists the buffer in order. */
static void gather(const MqAnchor *anchor)
{
    Nearest *nearest = anchor->query->state;
    MqTable *table = anchor->query->objects;

    nearest->candidates.count = 0;
    for (MqSlot slot = anchor->pairs; slot; slot = mq_pair(table, slot)->next_of_anchor) {
        const MqPair *pair = mq_pair(table, slot);
        *mq_vec_push(&table->account, &nearest->candidates) =
            (Candidate){pair->distance, mq_object_id(table, pair->object), pair->object, slot};
    }
    if (nearest->candidates.count > 1)
        qsort(nearest->candidates.items, nearest->candidates.count, sizeof(Candidate),
              compare_candidates);
}

static bool buffer_decides(const MqAnchor *anchor)
{
    const Nearest *nearest = anchor->query->state;
    double radius = ((const Quarantine *)anchor->state)->radius;

    if (radius > nearest->max_distance || radius == INFINITY)
        return true;
    if (nearest->candidates.count < nearest->k)
        return false;

    const Candidate *last = &nearest->candidates.items[nearest->k - 1];
    return in_quarantine(anchor, last->distance, last->object);
}

/* Draws the quarantine just behind the last spare of the sorted candidates. */
static void draw_quarantine(const MqAnchor *anchor)
{
    const Nearest *nearest = anchor->query->state;
    const Candidate *last = &nearest->candidates.items[nearest->buffered - 1];
    Quarantine *quarantine = anchor->state;

    quarantine->radius = last->distance;
    quarantine->tied = true;
    quarantine->last_id.account = &anchor->query->objects->account;
    quarantine->last_id.size = 0;
    mq_put(&quarantine->last_id, last->id.data, last->id.size);
}

typedef struct Search {
    MqGauge gauge;
    double limit;
    MqPoint last_point; /* objects on one spot share one distance */
    double last_distance;
} Search;

static double search_bound(void *context, MqBox box)
{
    const Search *search = context;
    double bound = mq_gauge_bound(&search->gauge, box);

    return bound <= search->limit ? bound : INFINITY;
}

/* Keeps the best candidates, in order. They arrive nearly so. */
static void consider(const MqAnchor *anchor, Search *search, MqSlot object)
{
    Nearest *nearest = anchor->query->state;
    MqTable *table = anchor->query->objects;
    MqGeom geom = mq_object_geom(table, object);

    if (geom.shape || !mq_point_equal(geom.at, search->last_point))
        search->last_distance = distance_to(anchor, object);
    search->last_point = geom.shape ? (MqPoint){NAN, NAN} : geom.at;
    if (search->last_distance > search->limit)
        return;

    Candidate found = {search->last_distance, mq_object_id(table, object), object, 0};
    Candidate *place = mq_vec_push(&table->account, &nearest->candidates);
    for (; place > nearest->candidates.items && compare_candidates(&found, place - 1) < 0; place--)
        *place = place[-1];
    *place = found;
    if (nearest->candidates.count >= nearest->buffered) {
        nearest->candidates.count = nearest->buffered;
        search->limit = nearest->candidates.items[nearest->buffered - 1].distance;
    }
}

static void find_candidates(MqAnchor *anchor)
{
    MqQuery *query = anchor->query;
    Nearest *nearest = query->state;
    Quarantine *quarantine = anchor->state;
    MqSlot root = mq_layer_objects(query->layer, anchor->group);
    Search search = {.gauge = mq_gauge(&query->objects->space, anchor->zone.geom),
                     .limit = nearest->max_distance * SEARCH_SLACK + 1e-9,
                     .last_point = {NAN, NAN}};
    MqWalk *walk = &nearest->walk;

    quarantine->radius = search.limit;
    quarantine->tied = false;
    nearest->candidates.count = 0;
    *walk = (MqWalk){&query->layer->objects, search_bound, &search, walk->heap};
    mq_walk_start(walk, root);
    for (MqLead lead; mq_walk_next(walk, &lead) && lead.bound <= search.limit;) {
        if (!lead.is_item)
            mq_walk_open(walk, lead.slot);
        else if (mq_anchor_admits(anchor, lead.slot))
            consider(anchor, &search, lead.slot);
    }
    walk->context = NULL;
    if (nearest->candidates.count == nearest->buffered)
        draw_quarantine(anchor);
}

/* Fills the buffer afresh. Its members lose their safe regions, and their neighbours' shrink. */
static void refill(MqAnchor *anchor)
{
    const Quarantine *quarantine = anchor->state;

    find_candidates(anchor);
    mq_anchor_cover(anchor, quarantine->radius);
    mq_anchor_scan(anchor, quarantine->radius);
}

static void set_rank(const MqAnchor *anchor, MqPair *pair, uint32_t rank, MqReason reason)
{
    const Nearest *nearest = anchor->query->state;
    uint32_t before = pair->rank;
    bool is_news = nearest->merged ? pair->cause : nearest->ordered && rank != before;

    if (pair->cause)
        reason.cause = pair->cause;
    pair->cause = MQ_CAUSE_NONE;
    if (before && !rank)
        emit(anchor, MQ_EXIT, pair, reason);
    pair->rank = rank;
    if (rank && (!before || is_news))
        emit(anchor, before ? MQ_RANK : MQ_ENTER, pair, reason);
}

/* Once a crowd has come in, a smaller circle will do. */
static void tighten(MqAnchor *anchor)
{
    const Nearest *nearest = anchor->query->state;

    if (nearest->candidates.count <= 2 * nearest->buffered)
        return;

    const Candidate *last = &nearest->candidates.items[nearest->buffered - 1];
    if (in_quarantine(anchor, last->distance, last->object)) {
        draw_quarantine(anchor);
        mq_anchor_cover(anchor, last->distance);
    }
}

static void settle(MqAnchor *anchor)
{
    const Nearest *nearest = anchor->query->state;
    MqTable *table = anchor->query->objects;
    MqReason reason = anchor->reason;

    gather(anchor);
    if (!buffer_decides(anchor)) {
        refill(anchor);
        gather(anchor);
    }
    tighten(anchor);

    bool waits = mq_anchor_defers(anchor, 0);
    if (waits != anchor->held)
        mq_ranking_hold(anchor, waits);
    if (waits)
        return;

    const Candidate *candidates = nearest->candidates.items;
    for (uint32_t i = 0; i < nearest->candidates.count; i++) {
        bool ranks = i < nearest->k && candidates[i].distance <= nearest->max_distance;
        set_rank(anchor, mq_pair(table, candidates[i].pair), ranks ? i + 1 : 0, reason);
        if (!ranks && !in_quarantine(anchor, candidates[i].distance, candidates[i].object))
            mq_pair_free(table, candidates[i].pair);
    }
}

static void list(MqAnchor *anchor)
{
    const MqTable *table = anchor->query->objects;

    for (MqSlot slot = anchor->pairs; slot; slot = mq_pair(table, slot)->next_of_anchor) {
        const MqPair *pair = mq_pair(table, slot);
        if (pair->rank)
            emit(anchor, MQ_ENTER, pair, mq_starting_reason(anchor->query, pair->object));
    }
}

const MqKind mq_nearest_kind = {
    .name = "nearest",
    .state_size = sizeof(Nearest),
    .anchor_state_size = sizeof(Quarantine),
    .searches = true,
    .init = init,
    .free = free_nearest,
    .place = place,
    .meet = meet,
    .part = part,
    .settle = settle,
    .free_anchor = free_anchor,
    .end = end,
    .list = list,
    .journal_all = mq_rankings_journal,
    .hand_over = mq_rankings_hand_over,
    .restore = mq_ranking_restore,
};
