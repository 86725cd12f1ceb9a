/*
 * Road distance to a centre. A search runs backwards from the centre, and leaves a reach on each
 * edge that it comes to. From then on, the distance of a spot on that edge is a look-up.
 */
#ifndef MQ_REACH_H
#define MQ_REACH_H

#include "engine/roads/roads.h"
#include "engine/roads/traffic.h"

/* An entry in an edge's list of queries. */
typedef struct MqReach {
    double distances[2]; /* from each end to the centre; INFINITY beyond the radius */
    MqSlot anchor, edge;
    MqSlot next_of_anchor, next_on_edge, previous_on_edge;
} MqReach;

/* An anchor's state. Each edge with a spot within the radius of the centre has a reach. */
typedef struct MqBasin {
    MqPlace center;
    double radius;
    MqSlot reaches;
    uint32_t reach_count;
    bool stale; /* the centre or the network has changed since the search */
} MqBasin;

typedef struct MqFound {
    double distance;
    MqSlot object, pair;
} MqFound;

/* Shared by the queries along one table's network. */
typedef struct MqReaches {
    MqTable *table;
    MqTraffic *traffic;
    MQ_VEC(MqQuery *) queries;
    MQ_VEC(MqReach) reaches;
    MqPool pool;
    MqSlots on_edge; /* by edge: the head of its list */
    uint64_t searches;

    /* Scratch. The heaps are keyed by the bits of a distance, which sort as it does. */
    MqTimers nodes, objects;
    MqSlots settled, settled_nodes; /* the first by node: whether it is in the second */
    MqSlots pair_of;                /* by object or anchor */
    MqSlots met;
    MQ_VEC(MqFound) found;
} MqReaches;

MqReaches *mq_reaches_acquire(MqQuery *query);
void mq_reaches_release(MqReaches *reaches, MqQuery *query);

/*
 * Searches as far as `limit`, or as the `wanted`th object that the anchor admits if that is nearer.
 * Sets the basin's radius, and lists in `found` the objects within it, in order of distance.
 */
void mq_basin_search(MqReaches *reaches, MqAnchor *anchor, double limit, uint32_t wanted);
void mq_basin_clear(MqReaches *reaches, MqBasin *basin);

/* Of a spot on the reach's edge. Exact if it is within the radius, and otherwise beyond that. */
double mq_reach_distance(const MqReaches *reaches, const MqReach *reach, double fraction);

static inline MqReach *mq_reach(const MqReaches *reaches, MqSlot slot)
{
    return &reaches->reaches.items[slot];
}

#endif
