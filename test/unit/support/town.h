/* A random road network for the rig: a ragged grid with curves, loops, twins and one-way streets.
 */
#ifndef TOWN_H
#define TOWN_H

#include "rig.h"

#include "engine/roads/line.h"
#include "engine/roads/roads.h"
#include "engine/roads/traffic.h"

#define TOWN_SIDE 7
#define TOWN_NODES (TOWN_SIDE * TOWN_SIDE)
#define TOWN_EDGES 110
#define TOWN_BLOCK 100.0

/* The edges are table 1. */
#define TOWN_COLUMNS "edges", "only", "source_key", "1", "target_key", "2"
#define TOWN_COSTS "cost_key", "3", "reverse_cost_key", "4"
#define TOWN_TRACKED "network_id", "1", "speed_key", "1", "heading_key", "2", "route_key", "3"

typedef struct TownEdge {
    int nodes[2];
    double costs[2];
    bool present;
} TownEdge;

typedef struct Town {
    MqTable *table;
    MqPoint origin;
    MqPoint nodes[TOWN_NODES];  /* in distance units from the origin */
    TownEdge edges[TOWN_EDGES]; /* by id */
} Town;

/* NaN and an empty route are NULL. */
typedef struct TownFix {
    MqPoint at;
    MqTime time;
    double speed, heading;
    const int *route;
    int route_size;
    char flag; /* the rig's filters pass an even one */
} TownFix;

void town_put_line(MqTable *table, int id, TownEdge edge, const char *wkt);
void town_put_fix(MqTable *table, int id, TownFix fix);

void town_build(Town *town, MqTable *table, MqPoint origin);
MqPoint town_point(const Town *town, MqPoint local);

/* Closes, opens, reprices, removes or rebuilds an edge. */
void town_disturb(Town *town);

MqSlot town_slot(const MqTable *edges, int id);
int town_edge_id(const MqTable *edges, MqSlot edge);

/* Saved state, which a test restores into a new engine. */
typedef MQ_VEC(MqBuffer) TownPieces;

void town_save_table(MqTable *table, TownPieces *pieces);
void town_save_query(MqQuery *query, TownPieces *pieces);
void town_free_pieces(TownPieces *pieces);

#endif
