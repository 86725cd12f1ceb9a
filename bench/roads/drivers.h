/* Road maps read from CSV, and seeded drivers who take shortest paths across them. */
#ifndef DRIVERS_H
#define DRIVERS_H

#include "engine/engine.h"
#include "engine/roads/motion.h"

/* The settings under which tables take the values that these functions write. */
#define MAP_COLUMNS                                                                                \
    "edges", "only", "source_key", "1", "target_key", "2", "cost_key", "3", "reverse_cost_key", "4"
#define DRIVER_COLUMNS "speed_key", "1", "heading_key", "2", "route_key", "3"

typedef struct Driver {
    MqMotion course; /* only its legs are used */
    MqBuffer route;
    double distance, speed, cruise, wanted;
} Driver;

typedef struct Convoy {
    MqAccount account;
    const MqNetwork *network;
    double least_speed, most_speed;
    uint64_t random;
    MQ_VEC(Driver) drivers;
} Convoy;

/* What a driver's fix says beside its position. */
enum {
    TELLS_SPEED = 1,
    TELLS_HEADING = 2,
    TELLS_ROUTE = 4
};

void map_put_edge(MqTable *edges, int64_t id, const double numbers[4], MqBytes wkb);

/* Loads a file from $CMQ_DATA, at a cost of 1 a unit of length. False if it is not there. */
bool map_load(MqTable *edges, const char *name);

void convoy_start(Convoy *convoy, uint32_t size);
void convoy_free(Convoy *convoy);
double convoy_uniform(Convoy *convoy);
double convoy_normal(Convoy *convoy);

/* Drives for a second. Whoever arrives sets out again from there. */
void convoy_drive(Convoy *convoy);

MqPoint driver_point(const Convoy *convoy, const Driver *driver);
MqSlot driver_edge(const Driver *driver);

/* Appends the captured values of a fix. With `noisy`, speed and heading have errors. */
void driver_values(Convoy *convoy, const Driver *driver, int tells, bool noisy, MqBuffer *values);

#endif
