/* What the simulator runs. main.c lists the workloads. */
#ifndef WORKLOAD_H
#define WORKLOAD_H

#include "fleet.h"

/* One way of keeping the results current. */
typedef struct Contender {
    const char *name;
    MqSettings guide; /* beside the workload's, which they override; NULL to report periodically */
    int period;       /* in ticks */
} Contender;

typedef struct Workload {
    const char *name, *title;
    const void *parameters;
    MqSettings guide;
    const Contender *contenders; /* ended by one with no name; the first is the yardstick */
    int warm_up, ticks;          /* the first are not counted */
    int latency;
    int uplink_cost; /* a downlink costs 1 */

    /* Makes a fleet with `scale` times its objects, and its queries. NULL if its data is absent. */
    Fleet *(*start)(const struct Workload *workload, double scale);
    void (*move)(const struct Workload *workload, Fleet *fleet);
    void (*stop)(void);
} Workload;

#define CONTENDER(name, ...)                                                                       \
    {                                                                                              \
        name, FLEET_SETTINGS(__VA_ARGS__), 0                                                       \
    }
#define PROTOCOL(name) CONTENDER(name, "protocol", name)

#endif
