/*
 * Devices that run the device library, a link with a delay, and the engine that guides them. A
 * second engine hears every true position at once, and so has the results that the first should.
 */
#ifndef FLEET_H
#define FLEET_H

#include "device/cmq_device.h"
#include "engine/guide/guide.h"

#define FLEET_SETTINGS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define FLEET_DESTINATIONS "destination_key", "1"
#define FLEET_WGS84 "srid", "4326", "axis", "6378137", "flattening", "0.0033528106647474805"

/* The ids of tables. Those of queries start at 1. */
enum {
    FLEET_OBJECTS = 1,
    FLEET_AREAS,
    FLEET_CENTERS,
    FLEET_TABLES = FLEET_CENTERS
};

typedef struct Unit {
    MqPoint at; /* where it truly is */
    bool on;
    MqPoint reported;
    int reported_tick;
    uint32_t letter; /* scratch: its last among those being sent */
    CmqDevice device;
} Unit;

/* One row of a result, as the two engines have it: 0 for no row, else the rank or 1. */
typedef struct Verdict {
    int32_t query, anchor, object;
    uint32_t ranks[2];
} Verdict;

typedef struct Tally {
    int64_t uplinks, downlinks, probes, bytes;
    int64_t cells, cell_bytes;      /* of grid tables, before and after compression */
    int64_t results, wrong_results; /* one anchor's, at one tick */
    int64_t broken_promises;
    int64_t events[2]; /* enters and exits, by engine */
    uint64_t event_digests[2];
    size_t largest_payload;
    double seconds; /* in the guided engine */
} Tally;

typedef struct Message {
    int due, unit;
    MqPoint at;
    MqTime time;
    MqBuffer payload; /* of a downlink */
} Message;

typedef struct Link {
    MQ_VEC(Message) messages;
    uint32_t next;
} Link;

enum {
    GUIDED,
    TRUE_POSITIONS
};

typedef struct Fleet {
    MqAccount account;
    MqEngine *engines[2];
    MqSettings table_settings;
    MQ_VEC(MqSettings) queries; /* by id, less one; NULL once dropped */
    MqQuery *guide;
    /* Optional: the columns of a report, and a promise that stands in for equal results. */
    MqBytes (*values_of)(int unit);
    bool (*is_right)(const struct Fleet *fleet);

    int tick;
    MqTime tick_span;
    int latency;        /* ticks, each way */
    int period;         /* with no guide, devices report every so many ticks ... */
    bool only_if_moved; /* ... or only those that have moved */
    MQ_VEC(Unit) units;
    Link up, down;

    MqDict verdict_keys;
    MQ_VEC(Verdict) verdicts;
    MqSlots wrong; /* verdicts on which the engines differed at the last tick */
    Tally tally;
} Fleet;

/* Settings must outlive the fleet. */
Fleet *fleet_new(MqSettings table_settings, int units);
void fleet_free(Fleet *fleet);

/* Starts a query in both engines, or a guide in the first. Returns its id. */
int fleet_watch(Fleet *fleet, MqSettings settings);
void fleet_unwatch(Fleet *fleet, int id);

/* A tick is: fleet_begin(), any moves of units and changes of anchors, and fleet_end(). */
void fleet_begin(Fleet *fleet);
void fleet_put(Fleet *fleet, int table, int id, MqFix fix);
void fleet_put_point(Fleet *fleet, int table, int id, MqPoint at, const MqPoint *destination);
void fleet_delete(Fleet *fleet, int table, int id);
void fleet_end(Fleet *fleet);

/* Replaces the guided engine with one made from its stored state. Call between ticks. */
void fleet_restart(Fleet *fleet);

void fleet_seed(uint64_t seed);
double fleet_uniform(double low, double high);

#endif
