/*
 * A road network: its edges, the index over them and the connectivity table. It takes the rows of
 * an edges table in place of the table's own store, which would need four times the memory.
 */
#ifndef MQ_NETWORK_H
#define MQ_NETWORK_H

#include "engine/base/rtree.h"
#include "engine/core/table.h"
#include "engine/roads/turns.h"

/* The ends of an edge. A way along it is named after the end at which it starts. */
enum {
    MQ_SOURCE,
    MQ_TARGET
};

/* What a step did to an edge. */
enum {
    MQ_ROAD_RECOSTED = 1,
    MQ_ROAD_TOGGLED = 2, /* a way opened or closed */
    MQ_ROAD_RESHAPED = 4 /* it came or went, or its line or nodes changed */
};

typedef struct MqVertex {
    MqPoint at;
    double offset; /* the length of the line before it */
} MqVertex;

/* An edge of the network. MqEdge is an edge of a shape. */
typedef struct MqRoad {
    union {
        MqPoint ends[2]; /* of a straight one */
        struct {
            MqVertex *vertices;
            uint32_t vertex_count;
        };
    };
    double length;
    double costs[2]; /* by way; INFINITY if closed */
    MqSlot nodes[2];
    MqSlot next[2]; /* by end: the next link at that node */
    uint8_t changes;
    uint8_t duplicates; /* rows that took its id before the row that had it gave it up */
    bool present, curved, loaded, unsaved;
} MqRoad;

typedef struct MqNetwork {
    MqTable *table;
    uint32_t node_keys[2], cost_keys[2]; /* of the captured columns */
    bool directed;
    bool by_length; /* costs say only which ways are open */

    MqDict ids, node_ids;
    MQ_VEC(MqRoad) roads;
    MqSlots links; /* by node: the head of its list */
    MqForest index;
    MqSlot root;
    MqSlots found; /* scratch */
    MqTurns turns;

    MqSlots changed; /* in this step */
    uint8_t changes; /* of all those together */
    MqBox reshaped;  /* holds the new lines */
    MqSlots unsaved;
    MqBuffer forgotten;
} MqNetwork;

/* A spot on the network. */
typedef struct MqPlace {
    MqSlot edge; /* 0 for none */
    double offset;
} MqPlace;

MqNetwork *mq_network_new(MqTable *table);

/* Reads source_key, target_key, cost_key, reverse_cost_key, directed and by_length. */
void mq_network_configure(MqNetwork *network, MqSettings settings);
void mq_network_free(MqNetwork *network);

/* A broken edge is rejected, and is absent until its row is mended. */
void mq_network_put(MqNetwork *network, const MqFix *fix);
void mq_network_delete(MqNetwork *network, MqBytes id);

/* Removes every edge, or those that the load which is ending did not bring. */
void mq_network_sweep(MqNetwork *network, bool keep_loaded);

/* Brings the index up to date. `changed` stands until the step ends. */
void mq_network_begin_step(MqNetwork *network);
void mq_network_end_step(MqNetwork *network);

void mq_network_save(MqNetwork *network, bool whole, MqSink *sink);
void mq_network_restore(MqNetwork *network, MqReader *record);
void mq_network_end_restore(MqNetwork *network);

/* An edge as it is put or restored. */
typedef struct MqRoadRow {
    MqBytes id, nodes[2];
    MqBytes points;  /* at least two MqPoints, not aligned */
    double costs[2]; /* NaN stands for the length */
} MqRoadRow;

void mq_network_set(MqNetwork *network, const MqRoadRow *row);

static inline MqRoad *mq_road(const MqNetwork *network, MqSlot edge)
{
    return &network->roads.items[edge];
}

static inline MqBytes mq_road_id(const MqNetwork *network, MqSlot edge)
{
    return mq_dict_key(&network->ids, edge);
}

/* 0 unless the edge is present. */
static inline MqSlot mq_road_find(const MqNetwork *network, MqBytes id)
{
    MqSlot edge = mq_dict_find(&network->ids, id);
    return edge && mq_road(network, edge)->present ? edge : 0;
}

/* A link is one end of an edge, and the way that leads from that end to the other. */
static inline MqSlot mq_link(MqSlot edge, int end)
{
    return edge * 2 + (MqSlot)end;
}

static inline MqSlot mq_link_edge(MqSlot link)
{
    return link / 2;
}

static inline int mq_link_end(MqSlot link)
{
    return (int)(link % 2);
}

static inline MqSlot mq_link_reverse(MqSlot link)
{
    return link ^ 1;
}

static inline MqRoad *mq_link_road(const MqNetwork *network, MqSlot link)
{
    return mq_road(network, mq_link_edge(link));
}

static inline MqSlot mq_link_node(const MqNetwork *network, MqSlot link)
{
    return mq_link_road(network, link)->nodes[mq_link_end(link)];
}

static inline double mq_link_cost(const MqNetwork *network, MqSlot link)
{
    return mq_link_road(network, link)->costs[mq_link_end(link)];
}

static inline MqSlot mq_link_next(const MqNetwork *network, MqSlot link)
{
    return mq_link_road(network, link)->next[mq_link_end(link)];
}

/* The first of the links that start where this one arrives. */
static inline MqSlot mq_link_onward(const MqNetwork *network, MqSlot link)
{
    return network->links.items[mq_link_node(network, mq_link_reverse(link))];
}

/* Turns an offset on the edge into the distance from the link's start, and back. */
static inline double mq_link_offset(const MqNetwork *network, MqSlot link, double offset)
{
    return mq_link_end(link) == MQ_SOURCE ? offset : mq_link_road(network, link)->length - offset;
}

static inline double mq_place_fraction(const MqNetwork *network, MqPlace place)
{
    double length = mq_road(network, place.edge)->length;
    return length > 0 ? place.offset / length : 0;
}

#endif
