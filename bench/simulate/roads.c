/* Drivers in Oldenburg against still ranges, where a device may follow the server's prediction. */
#include "../roads/drivers.h"
#include "engine/roads/roads.h"
#include "workload.h"

#define DRIVERS 2000
#define RANGES 200
#define RANGE_RADIUS "200"
#define DEVIATION 10
#define EDGES_TABLE 9

#define TEXT(number) #number
#define NUMBER(name) TEXT(name)

static Convoy convoy;
static MqBuffer values = {.account = &convoy.account};
static int tells;

static MqBytes values_of(int unit)
{
    values.size = 0;
    driver_values(&convoy, &convoy.drivers.items[unit], tells, false, &values);
    return mq_buffer_bytes(&values);
}

/* The promise, which is checked at every tick. */
static bool keeps_to_prediction(const Fleet *fleet)
{
    const MqTable *table = mq_engine_table(fleet->engines[GUIDED], FLEET_OBJECTS);

    for (MqSlot slot = 1; slot < table->objects.count; slot++) {
        const Unit *unit = &fleet->units.items[mq_id_to_integer(mq_object_id(table, slot))];
        MqPoint expected = mq_roads_position(table, slot, table->engine->now).at;
        if (mq_space_distance(&table->space, expected, unit->at) > DEVIATION)
            return false;
    }
    return true;
}

static void predict(Fleet *fleet, MqSettings guide)
{
    tells = TELLS_SPEED | TELLS_HEADING | (mq_setting(guide, "routes") ? TELLS_ROUTE : 0);
    mq_table_configure(mq_engine_table(fleet->engines[GUIDED], FLEET_OBJECTS),
                       FLEET_SETTINGS(DRIVER_COLUMNS, "timed", "true", "predict", "true",
                                      "network_id", NUMBER(EDGES_TABLE), "deviation",
                                      NUMBER(DEVIATION)));
    fleet->values_of = values_of;
    fleet->is_right = keeps_to_prediction;
}

static Fleet *start(const Workload *workload, double scale)
{
    static const char *const table[] = {NULL};
    static const char *const near[] = {"kind", "near",     "objects",    "1", "anchors",
                                       "2",    "distance", RANGE_RADIUS, NULL};
    Fleet *fleet = fleet_new(table, (int)ceil(DRIVERS * scale));
    MqTable *edges = mq_table_new(fleet->engines[GUIDED], EDGES_TABLE, FLEET_SETTINGS(MAP_COLUMNS));
    MqSettings guide = workload->contenders->guide;

    if (!map_load(edges, "roads_oldenburg.csv")) {
        fleet_free(fleet);
        return NULL;
    }
    convoy.network = edges->roads->network;
    convoy.least_speed = 3;
    convoy.most_speed = 8;
    convoy.random = (uint64_t)fleet_uniform(0, 1e15);
    convoy_start(&convoy, fleet->units.count);
    if (guide && mq_setting_is(guide, "protocol", "road"))
        predict(fleet, guide);
    for (uint32_t i = 0; i < RANGES; i++) {
        const Driver *driver = &convoy.drivers.items[i % convoy.drivers.count];
        fleet_put_point(fleet, FLEET_AREAS, (int)i, driver_point(&convoy, driver), NULL);
    }
    mq_engine_step(fleet->engines[GUIDED], false);
    mq_engine_step(fleet->engines[TRUE_POSITIONS], false);
    fleet_watch(fleet, near);
    return fleet;
}

static void move(const Workload *workload, Fleet *fleet)
{
    convoy_drive(&convoy);
    for (uint32_t i = 0; i < fleet->units.count; i++) {
        fleet->units.items[i].on = true;
        fleet->units.items[i].at = driver_point(&convoy, &convoy.drivers.items[i]);
    }
}

static void stop(void)
{
    convoy_free(&convoy);
    mq_buffer_free(&values);
}

static const Contender contenders[] = {
    {"periodic", NULL, 1},
    PROTOCOL("circle"),
    PROTOCOL("fences"),
    PROTOCOL("road"),
    CONTENDER("road, with routes", "protocol", "road", "routes", "true"),
    {0},
};

const Workload roads_workload = {
    .name = "roads",
    .title = "Oldenburg: 2,000 drivers, 200 still ranges, a deviation of 10",
    .guide = FLEET_SETTINGS("speed_bound", "10"),
    .contenders = contenders,
    .warm_up = 10,
    .ticks = 300,
    .uplink_cost = 1,
    .start = start,
    .move = move,
    .stop = stop,
};
