/*
 * A fix meets only the anchors that have a reach on its edge, and those that it is paired with. An
 * anchor searches again when its centre moves, an edge of its basin changes, or, for nearest, its
 * basin holds too few objects or far too many.
 */
#include "engine/roads/along.h"

#include "engine/kinds/range.h"
#include "engine/roads/line.h"

typedef struct Along {
    MqRange range; /* nearest leaves it zeroed */
    MqReaches *reaches;
    uint32_t k, buffered;
    double max_distance;
    bool ordered;
} Along;

static void init_near(MqQuery *query, MqSettings settings)
{
    mq_kind_named("near")->init(query, settings);
    ((Along *)query->state)->reaches = mq_reaches_acquire(query);
}

static void init_nearest(MqQuery *query, MqSettings settings)
{
    Along *along = query->state;

    along->k = (uint32_t)mq_setting_number(settings, "k", 1);
    along->buffered = along->k + along->k / 2 + 3;
    along->max_distance = mq_setting_number(settings, "max_distance", INFINITY) + 0.0;
    along->ordered = !mq_setting_is(settings, "ordered", "false");
    along->reaches = mq_reaches_acquire(query);
}

static void free_along(MqQuery *query)
{
    mq_reaches_release(((Along *)query->state)->reaches, query);
    mq_range_free(query);
}

static MqReaches *reaches_of(const MqAnchor *anchor)
{
    return ((const Along *)anchor->query->state)->reaches;
}

static bool is_nearest(const MqQuery *query)
{
    return query->kind == &mq_nearest_along_kind;
}

static const char *shape(MqQuery *query, MqZone *zone, MqBytes values)
{
    if (zone->geom.shape)
        return "a centre must be a point for a distance along a network";
    return mq_range_shape(query, zone, values);
}

/* A centre that is matched to the network is at its match. Any other takes the nearest edge. */
static MqPlace locate(const MqAnchor *anchor)
{
    const MqNetwork *network = reaches_of(anchor)->traffic->network;
    const MqTable *centers = anchor->query->anchors;
    const MqTraffic *traffic = centers ? mq_roads_traffic(centers) : NULL;

    if (!network)
        return (MqPlace){0};
    if (traffic && traffic->network == network && mq_trace(traffic, anchor->row)->link)
        return mq_trace_place(mq_trace(traffic, anchor->row));
    return mq_network_snap(network, anchor->zone.geom.at, INFINITY);
}

static void upset(MqAnchor *anchor, MqReason reason)
{
    ((MqBasin *)anchor->state)->stale = true;
    mq_anchor_unsettle(anchor, reason);
}

static void relocate(MqAnchor *anchor, MqReason reason, bool anyway)
{
    MqBasin *basin = anchor->state;
    MqPlace center = locate(anchor);

    if (anyway || center.edge != basin->center.edge || center.offset != basin->center.offset)
        upset(anchor, reason);
    basin->center = center;
}

static void place(MqAnchor *anchor, const MqZone *before)
{
    relocate(anchor, anchor->reason, !before || before->distance != anchor->zone.distance);
}

/* mq_along_visit() brings the two together, once the step has moved every anchor. */
static void meet(MqAnchor *anchor, MqVisit *visit, MqSlot pair)
{
}

static void free_anchor(MqAnchor *anchor)
{
    mq_basin_clear(reaches_of(anchor), anchor->state);
}

static size_t weigh_anchor(const MqAnchor *anchor)
{
    return ((const MqBasin *)anchor->state)->reach_count * sizeof(MqReach);
}

static void near_update(MqAnchor *anchor, const MqFound *found, MqReason reason)
{
    const Along *along = anchor->query->state;
    bool was_inside =
        found->pair && (mq_pair(anchor->query->objects, found->pair)->flags & MQ_STAY_INSIDE);
    double limit = anchor->zone.distance + (was_inside ? along->range.margin : 0);

    mq_stay_set(anchor, found->object, found->pair, found->distance <= limit, reason);
}

static bool in_basin(const MqAnchor *anchor, double distance)
{
    return distance <= ((const MqBasin *)anchor->state)->radius && distance < INFINITY;
}

/* The pairs of a nearest anchor are the objects in its basin, and members that have yet to exit. */
static void nearest_update(MqAnchor *anchor, const MqFound *found, MqReason reason)
{
    MqTable *table = anchor->query->objects;
    bool within = in_basin(anchor, found->distance);

    if (!within && !found->pair)
        return;

    MqPair *pair = mq_pair(table, found->pair ? found->pair : mq_pair_new(anchor, found->object));
    pair->distance = within ? found->distance : INFINITY;
    pair->cause = (uint8_t)reason.cause;
    if (!anchor->unsettled)
        mq_anchor_unsettle(anchor, reason);
}

static void update(MqAnchor *anchor, const MqFound *found, MqReason reason)
{
    (is_nearest(anchor->query) ? nearest_update : near_update)(anchor, found, reason);
}

/* Searches afresh, and tells every pair and every object that was found of its distance. */
static void search(MqAnchor *anchor, double limit, uint32_t wanted)
{
    MqReaches *reaches = reaches_of(anchor);
    MqTable *table = reaches->table;

    mq_basin_search(reaches, anchor, limit, wanted);
    (void)mq_vec_at(&table->account, &reaches->pair_of, table->objects.count);

    MqSlot *index_of = reaches->pair_of.items;
    for (uint32_t i = 0; i < reaches->found.count; i++)
        index_of[reaches->found.items[i].object] = i + 1;
    for (MqSlot slot = anchor->pairs; slot; slot = mq_pair(table, slot)->next_of_anchor) {
        MqSlot object = mq_pair(table, slot)->object;
        if (index_of[object])
            reaches->found.items[index_of[object] - 1].pair = slot;
        else
            *mq_vec_push(&table->account, &reaches->found) = (MqFound){INFINITY, object, slot};
    }
    mq_vec_each (found, &reaches->found) {
        index_of[found->object] = 0;
        update(anchor, found, mq_traffic_pair_reason(reaches->traffic, anchor, found->object));
    }
}

static void settle_near(MqAnchor *anchor)
{
    search(anchor, anchor->zone.distance + ((const Along *)anchor->query->state)->range.margin, 0);
}

static void emit(const MqAnchor *anchor, MqEvent event, const MqPair *pair, MqReason reason)
{
    const Along *along = anchor->query->state;

    mq_emit(anchor, (MqChange){.event = event,
                               .reason = reason,
                               .object = pair->object,
                               .rank = along->ordered ? pair->rank : 0});
}

static void part_nearest(MqAnchor *anchor, MqSlot slot, MqReason reason)
{
    MqTable *table = anchor->query->objects;

    if (mq_pair(table, slot)->rank) {
        emit(anchor, MQ_EXIT, mq_pair(table, slot), reason);
        mq_anchor_unsettle(anchor, reason);
    }
    mq_pair_free(table, slot);
}

static bool comes_before(const MqTable *table, const MqFound *a, const MqFound *b)
{
    if (a->distance != b->distance)
        return a->distance < b->distance;
    return mq_bytes_compare(mq_object_id(table, a->object), mq_object_id(table, b->object)) < 0;
}

/* Shell's sort, which on a few dozen is far quicker than qsort(), and fetches ids only for ties. */
static void sort_found(const MqTable *table, MqFound *items, uint32_t count)
{
    uint32_t gap = 1;

    while (gap < count / 9)
        gap = 3 * gap + 1;
    for (; gap > 0; gap /= 3) {
        for (uint32_t i = gap; i < count; i++) {
            MqFound item = items[i];
            uint32_t place = i;
            for (; place >= gap && comes_before(table, &item, &items[place - gap]); place -= gap)
                items[place] = items[place - gap];
            items[place] = item;
        }
    }
}

/* Lists the pairs in order, and returns how many of them are in the basin. */
static uint32_t gather(const MqAnchor *anchor)
{
    MqReaches *reaches = reaches_of(anchor);
    MqTable *table = reaches->table;
    uint32_t within = 0;

    reaches->found.count = 0;
    for (MqSlot slot = anchor->pairs; slot; slot = mq_pair(table, slot)->next_of_anchor) {
        const MqPair *pair = mq_pair(table, slot);
        *mq_vec_push(&table->account, &reaches->found) =
            (MqFound){pair->distance, pair->object, slot};
        within += pair->distance < INFINITY;
    }
    sort_found(table, reaches->found.items, reaches->found.count);
    return within;
}

static bool must_search(const MqAnchor *anchor, uint32_t within)
{
    const Along *along = anchor->query->state;
    const MqBasin *basin = anchor->state;

    if (within < along->k)
        return basin->radius < along->max_distance;
    return within > 3 * (uint64_t)along->buffered &&
           along->reaches->found.items[along->buffered - 1].distance < basin->radius;
}

static void set_rank(const MqAnchor *anchor, MqPair *pair, uint32_t rank)
{
    const Along *along = anchor->query->state;
    MqReason reason = {pair->cause ? pair->cause : anchor->reason.cause, anchor->reason.at};
    uint32_t before = pair->rank;

    pair->cause = MQ_CAUSE_NONE;
    if (before && !rank)
        emit(anchor, MQ_EXIT, pair, reason);
    pair->rank = rank;
    if (rank && rank != before && (!before || along->ordered))
        emit(anchor, before ? MQ_RANK : MQ_ENTER, pair, reason);
}

static void settle_nearest(MqAnchor *anchor)
{
    const Along *along = anchor->query->state;
    MqTable *table = anchor->query->objects;

    if (((const MqBasin *)anchor->state)->stale || must_search(anchor, gather(anchor))) {
        search(anchor, along->max_distance, along->buffered);
        gather(anchor);
    }
    for (uint32_t i = 0; i < along->reaches->found.count; i++) {
        const MqFound *found = &along->reaches->found.items[i];
        bool within = found->distance < INFINITY;
        set_rank(anchor, mq_pair(table, found->pair), within && i < along->k ? i + 1 : 0);
        if (!within)
            mq_pair_free(table, found->pair);
    }
}

static void list_nearest(MqAnchor *anchor)
{
    const MqTable *table = anchor->query->objects;

    for (MqSlot slot = anchor->pairs; slot; slot = mq_pair(table, slot)->next_of_anchor) {
        const MqPair *pair = mq_pair(table, slot);
        if (pair->rank)
            emit(anchor, MQ_ENTER, pair, mq_starting_reason(anchor->query, pair->object));
    }
}

static void upset_edge(const MqReaches *reaches, MqSlot edge, MqReason reason)
{
    for (MqSlot slot = mq_vec_get(&reaches->on_edge, edge); slot;
         slot = mq_reach(reaches, slot)->next_on_edge)
        upset(mq_anchor(reaches->table, mq_reach(reaches, slot)->anchor), reason);
}

/* A basin that holds a node has a reach on each of that node's older edges. */
static void upset_neighbours(const MqReaches *reaches, MqSlot edge, MqReason reason)
{
    const MqNetwork *network = reaches->traffic->network;

    for (int end = MQ_SOURCE; end <= MQ_TARGET; end++)
        for (MqSlot link = mq_link_onward(network, mq_link(edge, end)); link;
             link = mq_link_next(network, link))
            upset_edge(reaches, mq_link_edge(link), reason);
}

static void relocate_all(const MqReaches *reaches, MqReason reason, bool anyway)
{
    mq_vec_each (query, &reaches->queries) {
        for (MqSlot row = 0; row < (*query)->row_anchors.count; row++) {
            mq_interrupt();
            if (mq_query_anchor(*query, row))
                relocate(mq_query_anchor(*query, row), reason, anyway);
        }
    }
}

static void follow_network(const MqReaches *reaches, const MqNetwork *network)
{
    MqReason reason = {MQ_CAUSE_REFRESH, mq_table_now(reaches->table)};

    mq_vec_each (edge, &network->changed) {
        const MqRoad *road = mq_road(network, *edge);
        upset_edge(reaches, *edge, reason);
        if (road->present && (road->changes & MQ_ROAD_RESHAPED))
            upset_neighbours(reaches, *edge, reason);
    }
    if (network->changes & MQ_ROAD_RESHAPED)
        relocate_all(reaches, reason, false);
}

static void meet_object(const MqReaches *reaches, MqAnchor *anchor, MqFound found)
{
    if ((found.pair || in_basin(anchor, found.distance)) &&
        !((const MqBasin *)anchor->state)->stale && !anchor->query->failure &&
        mq_anchor_may_pair(anchor, found.object))
        update(anchor, &found, mq_traffic_reason(reaches->traffic, anchor->query, found.object));
}

/* Notes the object's pairs along the network in `pair_of`, and their anchors in `met`. */
static void note_pairs(MqReaches *reaches, MqSlot object)
{
    MqTable *table = reaches->table;

    reaches->met.count = 0;
    for (MqSlot slot = mq_object(table, object)->pairs; slot;
         slot = mq_pair(table, slot)->next_of_object) {
        MqSlot anchor = mq_pair(table, slot)->anchor;
        if (mq_anchor(table, anchor)->query->kind->place == place) {
            reaches->pair_of.items[anchor] = slot;
            *mq_vec_push(&table->account, &reaches->met) = anchor;
        }
    }
}

static void visit_object(MqReaches *reaches, MqSlot object)
{
    MqTable *table = reaches->table;
    MqPlace spot = mq_trace_place(mq_trace(reaches->traffic, object));
    MqSlot *pair_of = reaches->pair_of.items;
    MqSlot slot = mq_vec_get(&reaches->on_edge, spot.edge);
    double fraction = slot ? mq_place_fraction(reaches->traffic->network, spot) : 0;

    note_pairs(reaches, object);
    for (; slot; slot = mq_reach(reaches, slot)->next_on_edge) {
        const MqReach *reach = mq_reach(reaches, slot);
        meet_object(
            reaches, mq_anchor(table, reach->anchor),
            (MqFound){mq_reach_distance(reaches, reach, fraction), object, pair_of[reach->anchor]});
        pair_of[reach->anchor] = 0;
    }
    for (uint32_t i = 0; i < reaches->met.count; i++) {
        MqSlot anchor = reaches->met.items[i];
        if (pair_of[anchor])
            meet_object(reaches, mq_anchor(table, anchor),
                        (MqFound){INFINITY, object, pair_of[anchor]});
        pair_of[anchor] = 0;
    }
}

/* Where every centre has moved, each will find the objects by itself. */
static bool any_basin_stands(const MqReaches *reaches)
{
    mq_vec_each (query, &reaches->queries) {
        for (MqSlot row = 0; row < (*query)->row_anchors.count; row++) {
            const MqAnchor *anchor = mq_query_anchor(*query, row);
            if (anchor && !((const MqBasin *)anchor->state)->stale)
                return true;
        }
    }
    return false;
}

/* The objects' edges lie all over memory. */
static void prefetch_ahead(const MqReaches *reaches, uint32_t index)
{
    const MqTraffic *traffic = reaches->traffic;

    if (index + MQ_PREFETCH_AHEAD >= traffic->moved.count)
        return;

    MqSlot object = traffic->moved.items[index + MQ_PREFETCH_AHEAD];
    MqSlot edge = mq_link_edge(mq_trace(traffic, object)->link);
    MqSlot reach = mq_vec_get(&reaches->on_edge, edge);
    if (reach) {
        __builtin_prefetch(mq_reach(reaches, reach));
        __builtin_prefetch(&mq_road(traffic->network, edge)->length);
    }
}

void mq_along_visit(MqReaches *reaches)
{
    MqTable *table = reaches->table;
    const MqTraffic *traffic = reaches->traffic;

    if (traffic->renewed)
        relocate_all(reaches, (MqReason){MQ_CAUSE_REFRESH, mq_table_now(table)}, true);
    else if (traffic->network)
        follow_network(reaches, traffic->network);
    (void)mq_vec_at(&table->account, &reaches->pair_of, table->watch.anchors.count);
    if (!traffic->network || !any_basin_stands(reaches))
        return;
    for (uint32_t i = 0; i < traffic->moved.count; i++) {
        mq_interrupt();
        prefetch_ahead(reaches, i);
        if (mq_trace(traffic, traffic->moved.items[i])->present)
            visit_object(reaches, traffic->moved.items[i]);
    }
}

const MqKind mq_near_along_kind = {
    .name = "near along",
    .state_size = sizeof(Along),
    .anchor_state_size = sizeof(MqBasin),
    .init = init_near,
    .free = free_along,
    .shape = shape,
    .place = place,
    .meet = meet,
    .part = mq_stay_part,
    .settle = settle_near,
    .free_anchor = free_anchor,
    .weigh_anchor = weigh_anchor,
    .list = mq_stays_list,
    .ring = mq_stay_ring,
    .journal_all = mq_stays_journal,
    .restore = mq_stay_restore,
};

const MqKind mq_nearest_along_kind = {
    .name = "nearest along",
    .state_size = sizeof(Along),
    .anchor_state_size = sizeof(MqBasin),
    .init = init_nearest,
    .free = free_along,
    .shape = shape,
    .place = place,
    .meet = meet,
    .part = part_nearest,
    .settle = settle_nearest,
    .free_anchor = free_anchor,
    .weigh_anchor = weigh_anchor,
    .list = list_nearest,
};
