/* The objects of one table as traffic: the edge that each is on, and how it is expected to move. */
#ifndef MQ_TRAFFIC_H
#define MQ_TRAFFIC_H

#include "engine/roads/match.h"
#include "engine/roads/motion.h"

/* Of the objects that a step goes through. */
#define MQ_PREFETCH_AHEAD 4

typedef struct MqTrace {
    MqPoint fix; /* the one that was matched */
    MqTime fixed;
    MqSlot link;   /* 0 if unmatched */
    double offset; /* on the edge, from its source */
    MqGuesses guesses;
    MqMotion motion;
    MqSlot next_on_edge, previous_on_edge;
    MqReason reason; /* of its latest change */
    bool present;
    bool moved;       /* in `moved` */
    bool same_course; /* this step changed at most its speed and how far along it is */
} MqTrace;

typedef struct MqTrafficSettings {
    int32_t network_id;
    uint32_t speed_key, heading_key, route_key;
    bool predicts;
    double noise, limit, deviation;
} MqTrafficSettings;

typedef struct MqTraffic {
    MqTable *table;
    MqTrafficSettings settings;
    MqNetwork *network;
    uint32_t holders; /* queries that need it, whatever the settings */
    bool stale;       /* its traces have yet to be restored, or made afresh */
    bool renewed;     /* they were made afresh since the last step */

    MQ_VEC(MqTrace) traces;  /* by object */
    MqSlots on_edge;         /* by edge: the head of its list of objects */
    MqSlots moved;           /* objects whose trace this step changed */
    MQ_VEC(MqBuffer) stored; /* by object, until the network has been restored as well */
} MqTraffic;

MqTraffic *mq_traffic_new(MqTable *table);
void mq_traffic_free(MqTraffic *traffic);

/* Reads network_id, predict, the three keys, gps_error, match_distance and deviation. */
MqTrafficSettings mq_traffic_settings(MqSettings settings);
void mq_traffic_configure(MqTraffic *traffic, MqTrafficSettings settings);

/* Forgets every trace. They are made afresh when next needed. */
void mq_traffic_reset(MqTraffic *traffic);

/* Makes the traces usable. Networks must be ready. */
void mq_traffic_prepare(MqTraffic *traffic);

/* Follows the step's fixes and the network's changes, and fills `moved`. */
void mq_traffic_begin_step(MqTraffic *traffic);
void mq_traffic_end_step(MqTraffic *traffic);

void mq_traffic_save(MqTraffic *traffic, MqSlot object, MqSink *sink);
void mq_traffic_restore(MqTraffic *traffic, MqReader *record);

/* Puts a restored trace to use. False if there is none, or it no longer fits the network. */
bool mq_traffic_revive(MqTraffic *traffic, MqSlot object);

/* A match as it is stored, which can be read without the network. */
typedef struct MqStoredMatch {
    MqBytes edge_id; /* empty if unmatched */
    double fraction;
    bool forward;
} MqStoredMatch;

MqStoredMatch mq_traffic_stored_match(const MqTraffic *traffic, MqSlot object);

/* Why an object that moved in this step changes the query's result. */
MqReason mq_traffic_reason(const MqTraffic *traffic, MqQuery *query, MqSlot object);

/* The same for any object that an anchor comes upon as it settles. */
MqReason mq_traffic_pair_reason(const MqTraffic *traffic, const MqAnchor *anchor, MqSlot object);

/* Moves the object to another edge's list. */
void mq_traffic_relink(MqTraffic *traffic, MqSlot object, MqSlot link);
MqBytes mq_traffic_route(const MqTraffic *traffic, MqSlot object);
double mq_traffic_most_speed(const MqSpace *space);

static inline MqTrace *mq_trace(const MqTraffic *traffic, MqSlot object)
{
    return &traffic->traces.items[object];
}

static inline MqPlace mq_trace_place(const MqTrace *trace)
{
    return (MqPlace){mq_link_edge(trace->link), trace->offset};
}

#endif
