#include "engine/roads/reach.h"

#include "engine/roads/queue.h"

MqReaches *mq_reaches_acquire(MqQuery *query)
{
    MqTable *table = query->objects;
    MqTraffic *traffic = mq_roads_hold(table);
    MqReaches *reaches = table->roads->reaches;

    if (!reaches) {
        reaches = table->roads->reaches = mq_alloc(&table->account, sizeof *reaches);
        *reaches = (MqReaches){.table = table,
                               .traffic = traffic,
                               .nodes.account = &table->account,
                               .objects.account = &table->account};
    }
    *mq_vec_push(&table->account, &reaches->queries) = query;
    return reaches;
}

/* Makes a reach the first of its basin and of its edge. */
static void add_reach(MqReaches *reaches, MqBasin *basin, MqReach reach)
{
    MqAccount *account = &reaches->table->account;
    MqSlot slot = mq_pool_take(&reaches->pool);
    MqSlot *head = mq_vec_at(account, &reaches->on_edge, reach.edge);

    reach.next_of_anchor = basin->reaches;
    reach.next_on_edge = *head;
    reach.previous_on_edge = 0;
    *mq_vec_at(account, &reaches->reaches, slot) = reach;
    mq_reach(reaches, *head)->previous_on_edge = slot;
    *head = basin->reaches = slot;
    basin->reach_count++;
}

static void copy_basins(MqReaches *reaches, const MqQuery *query, const MqReach *old)
{
    for (MqSlot row = 0; row < query->row_anchors.count; row++) {
        const MqAnchor *anchor = mq_query_anchor(query, row);
        if (!anchor)
            continue;
        MqBasin *basin = anchor->state;
        MqSlot slot = basin->reaches;
        basin->reaches = basin->reach_count = 0;
        for (; slot; slot = old[slot].next_of_anchor)
            add_reach(reaches, basin, old[slot]);
    }
}

/* The room that a large query leaves would be held against the limit on memory. */
static void compact(MqReaches *reaches)
{
    MqReach *old = reaches->reaches.items;

    memset(&reaches->reaches, 0, sizeof reaches->reaches);
    mq_vec_free(&reaches->on_edge);
    mq_vec_free(&reaches->pool.spare);
    reaches->pool = (MqPool){0};
    mq_vec_each (query, &reaches->queries)
        copy_basins(reaches, *query, old);
    mq_free(old);
}

void mq_reaches_release(MqReaches *reaches, MqQuery *query)
{
    MqTable *table = reaches->table;

    mq_vec_remove(&reaches->queries, query);
    if (reaches->queries.count == 0) {
        mq_vec_free(&reaches->queries);
        mq_vec_free(&reaches->reaches);
        mq_vec_free(&reaches->pool.spare);
        mq_vec_free(&reaches->on_edge);
        mq_timers_free(&reaches->nodes);
        mq_timers_free(&reaches->objects);
        mq_vec_free(&reaches->settled);
        mq_vec_free(&reaches->settled_nodes);
        mq_vec_free(&reaches->pair_of);
        mq_vec_free(&reaches->met);
        mq_vec_free(&reaches->found);
        mq_free(reaches);
        table->roads->reaches = NULL;
    } else if (reaches->pool.spare.count > reaches->pool.last / 2) {
        compact(reaches);
    }
    mq_roads_release(table);
}

void mq_basin_clear(MqReaches *reaches, MqBasin *basin)
{
    while (basin->reaches) {
        MqReach reach = *mq_reach(reaches, basin->reaches);
        *(reach.previous_on_edge ? &mq_reach(reaches, reach.previous_on_edge)->next_on_edge
                                 : &reaches->on_edge.items[reach.edge]) = reach.next_on_edge;
        mq_reach(reaches, reach.next_on_edge)->previous_on_edge = reach.previous_on_edge;
        mq_pool_give(&reaches->table->account, &reaches->pool, basin->reaches);
        basin->reaches = reach.next_of_anchor;
    }
    basin->reach_count = 0;
}

/* The cost of part of a way. To stay where one is costs nothing, even on a closed road. */
static double part_cost(double cost, double share)
{
    return share > 0 ? cost * share : 0;
}

double mq_reach_distance(const MqReaches *reaches, const MqReach *reach, double fraction)
{
    const MqNetwork *network = reaches->traffic->network;
    const MqBasin *basin = mq_anchor(reaches->table, reach->anchor)->state;
    const double *costs = mq_road(network, reach->edge)->costs;
    double distance =
        mq_min(reach->distances[MQ_SOURCE] + part_cost(costs[MQ_TARGET], fraction),
               reach->distances[MQ_TARGET] + part_cost(costs[MQ_SOURCE], 1 - fraction));

    if (reach->edge != basin->center.edge)
        return distance;

    double ahead = mq_place_fraction(network, basin->center) - fraction;
    return mq_min(distance, part_cost(costs[ahead > 0 ? MQ_SOURCE : MQ_TARGET], fabs(ahead)));
}

typedef struct Search {
    MqReaches *reaches;
    const MqNetwork *network;
    MqAnchor *anchor;
    double limit;
} Search;

static void offer(const Search *search, MqTimers *heap, MqSlot slot, double distance)
{
    if (distance <= search->limit && distance < INFINITY &&
        mq_distance_key(distance) < mq_timers_get(heap, slot))
        mq_timers_set(heap, slot, mq_distance_key(distance));
}

static void offer_node(const Search *search, MqSlot node, double distance)
{
    if (!mq_vec_get(&search->reaches->settled, node))
        offer(search, &search->reaches->nodes, node, distance);
}

/* During a search, the anchor's reach is the first on its edge. */
static MqReach *reach_on(const Search *search, MqSlot edge)
{
    MqReaches *reaches = search->reaches;
    MqSlot head = mq_vec_get(&reaches->on_edge, edge), anchor = search->anchor->slot;

    if (!head || mq_reach(reaches, head)->anchor != anchor)
        add_reach(reaches, search->anchor->state,
                  (MqReach){.distances = {INFINITY, INFINITY}, .anchor = anchor, .edge = edge});
    return mq_reach(reaches, reaches->on_edge.items[edge]);
}

/* While a search runs, `pair_of` marks the objects that it has found. */
static void offer_objects(const Search *search, const MqReach *reach)
{
    MqReaches *reaches = search->reaches;
    const MqTraffic *traffic = reaches->traffic;

    for (MqSlot object = mq_vec_get(&traffic->on_edge, reach->edge); object;
         object = mq_trace(traffic, object)->next_on_edge)
        if (!mq_vec_get(&reaches->pair_of, object) && mq_anchor_may_pair(search->anchor, object))
            offer(search, &reaches->objects, object,
                  mq_reach_distance(reaches, reach,
                                    mq_place_fraction(search->network,
                                                      mq_trace_place(mq_trace(traffic, object)))));
}

/* Closed edges get a reach too, by which the anchor hears when they open. */
static void settle_node(const Search *search, double distance)
{
    MqReaches *reaches = search->reaches;
    const MqNetwork *network = search->network;
    MqSlot node = mq_timers_pop(&reaches->nodes, MQ_NEVER);

    *mq_vec_at(&reaches->table->account, &reaches->settled, node) = true;
    *mq_vec_push(&reaches->table->account, &reaches->settled_nodes) = node;
    for (MqSlot link = network->links.items[node]; link; link = mq_link_next(network, link)) {
        MqReach *reach = reach_on(search, mq_link_edge(link));
        MqSlot inward = mq_link_reverse(link);
        reach->distances[mq_link_end(link)] = distance;
        offer_node(search, mq_link_node(network, inward), distance + mq_link_cost(network, inward));
        offer_objects(search, reach);
    }
}

static void settle_object(const Search *search, double distance)
{
    MqReaches *reaches = search->reaches;
    MqTable *table = reaches->table;
    MqSlot object = mq_timers_pop(&reaches->objects, MQ_NEVER);

    *mq_vec_at(&table->account, &reaches->pair_of, object) = true;
    *mq_vec_push(&table->account, &reaches->found) = (MqFound){distance, object, 0};
}

static void start_at(const Search *search, MqPlace center)
{
    const MqRoad *road = mq_road(search->network, center.edge);
    double fraction = mq_place_fraction(search->network, center);

    offer_node(search, road->nodes[MQ_SOURCE], part_cost(road->costs[MQ_SOURCE], fraction));
    offer_node(search, road->nodes[MQ_TARGET], part_cost(road->costs[MQ_TARGET], 1 - fraction));
    offer_objects(search, reach_on(search, center.edge));
}

static void tidy(MqReaches *reaches)
{
    mq_queue_empty(&reaches->nodes);
    mq_queue_empty(&reaches->objects);
    mq_vec_each (node, &reaches->settled_nodes)
        reaches->settled.items[*node] = false;
    mq_vec_clear(&reaches->settled_nodes);
    mq_vec_each (found, &reaches->found)
        reaches->pair_of.items[found->object] = 0;
}

void mq_basin_search(MqReaches *reaches, MqAnchor *anchor, double limit, uint32_t wanted)
{
    MqBasin *basin = anchor->state;
    Search search = {reaches, reaches->traffic->network, anchor, limit};

    mq_basin_clear(reaches, basin);
    reaches->found.count = 0;
    reaches->searches++;
    if (basin->center.edge)
        start_at(&search, basin->center);
    for (;;) {
        MqTime node = mq_timers_next(&reaches->nodes), object = mq_timers_next(&reaches->objects);
        MqTime next = node <= object ? node : object;
        if (next > mq_distance_key(search.limit))
            break;
        mq_interrupt();
        (node <= object ? settle_node : settle_object)(&search, mq_key_distance(next));
        if (node > object && reaches->found.count == wanted)
            search.limit = mq_key_distance(next);
    }
    basin->radius = search.limit;
    basin->stale = false;
    tidy(reaches);
}
