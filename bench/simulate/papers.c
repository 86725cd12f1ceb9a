/* The papers' workloads: random walks in a square, watched by square ranges and nearest queries. */
#include "workload.h"

typedef struct Terrain {
    double side;
    int objects, ranges, nearests;
    double range_side;
    double least_speed, most_speed;
    double mobility, anchor_mobility; /* the share that move at each tick */
    bool segments;                    /* anchors declare where they are going */
} Terrain;

typedef struct Walker {
    MqPoint at, destination;
    double speed;
} Walker;

static MqAccount account;
static MQ_VEC(Walker) walkers; /* the objects, then the ranges, then the nearest queries */

/* An object keeps a velocity for up to 50 moves. An anchor on a segment goes anywhere. */
static void choose_leg(const Terrain *terrain, Walker *walker, bool far)
{
    double heading = fleet_uniform(0, 2 * M_PI), moves = fleet_uniform(1, 50);

    walker->speed = fleet_uniform(terrain->least_speed, terrain->most_speed);
    walker->destination = (MqPoint){
        fabs(remainder(walker->at.x + moves * walker->speed * cos(heading), 2 * terrain->side)),
        fabs(remainder(walker->at.y + moves * walker->speed * sin(heading), 2 * terrain->side))};
    if (far) {
        walker->destination.x = fleet_uniform(0, terrain->side);
        walker->destination.y = fleet_uniform(0, terrain->side);
    }
}

static void walk(const Terrain *terrain, Walker *walker, bool far)
{
    MqPoint way = {walker->destination.x - walker->at.x, walker->destination.y - walker->at.y};
    double left = hypot(way.x, way.y);

    if (left > walker->speed) {
        walker->at.x += way.x * walker->speed / left;
        walker->at.y += way.y * walker->speed / left;
    } else {
        walker->at = walker->destination;
        choose_leg(terrain, walker, far);
    }
}

static void put_anchor(const Terrain *terrain, Fleet *fleet, int id)
{
    const Walker *walker = &walkers.items[fleet->units.count + id];

    fleet_put_point(fleet, id < terrain->ranges ? FLEET_AREAS : FLEET_CENTERS, id, walker->at,
                    terrain->segments ? &walker->destination : NULL);
}

/* The hexadecimal WKB of a square around (0 0). */
static const char *square(double side)
{
    static char hex[256];
    MqBuffer wkb = {.account = &account};

    mq_put_u8(&wkb, 1);
    mq_put_u32(&wkb, 3);
    mq_put_u32(&wkb, 1);
    mq_put_u32(&wkb, 5);
    for (int corner = 0; corner < 5; corner++) {
        mq_put_f64(&wkb, corner == 1 || corner == 2 ? side / 2 : -side / 2);
        mq_put_f64(&wkb, corner == 2 || corner == 3 ? side / 2 : -side / 2);
    }
    for (size_t i = 0; i < 2 * wkb.size; i++)
        hex[i] = "0123456789abcdef"[((uint8_t)wkb.data[i / 2] >> (i % 2 ? 0 : 4)) & 15];
    mq_buffer_free(&wkb);
    return hex;
}

static Fleet *start(const Workload *workload, double scale)
{
    static const char *const table[] = {FLEET_DESTINATIONS, NULL};
    static const char *const nearest[] = {"kind", "nearest", "objects", "1", "anchors",
                                          "3",    "k",       "10",      NULL};
    static const char *within[] = {"kind", "within", "objects", "1", "anchors",
                                   "2",    "window", NULL,      NULL};
    const Terrain *terrain = workload->parameters;
    int objects = (int)ceil(terrain->objects * scale);
    Fleet *fleet = fleet_new(table, objects);

    fleet->only_if_moved = true;
    for (int i = 0; i < objects + terrain->ranges + terrain->nearests; i++) {
        Walker *walker = mq_vec_push(&account, &walkers);
        walker->at.x = fleet_uniform(0, terrain->side);
        walker->at.y = fleet_uniform(0, terrain->side);
        choose_leg(terrain, walker, i >= objects && terrain->segments);
        if (i >= objects)
            put_anchor(terrain, fleet, i - objects);
        else
            fleet->units.items[i].on = true;
    }
    mq_engine_step(fleet->engines[GUIDED], false);
    mq_engine_step(fleet->engines[TRUE_POSITIONS], false);
    within[7] = square(terrain->range_side);
    fleet_watch(fleet, within);
    fleet_watch(fleet, nearest);
    return fleet;
}

static void move(const Workload *workload, Fleet *fleet)
{
    const Terrain *terrain = workload->parameters;
    uint32_t objects = fleet->units.count;

    for (uint32_t i = 0; i < objects; i++) {
        if (fleet_uniform(0, 1) < terrain->mobility)
            walk(terrain, &walkers.items[i], false);
        fleet->units.items[i].at = walkers.items[i].at;
    }
    for (uint32_t i = objects; i < walkers.count; i++) {
        if (fleet_uniform(0, 1) >= terrain->anchor_mobility)
            continue;
        walk(terrain, &walkers.items[i], terrain->segments);
        put_anchor(terrain, fleet, (int)(i - objects));
    }
}

static void stop(void)
{
    mq_vec_free(&walkers);
}

/* With no speed bound, a circle is the papers' baseline: an anchor that enters it probes at once.
 */
static const Contender contenders[] = {
    {"periodic", NULL, 1},
    PROTOCOL("interval"),
    PROTOCOL("circle"),
    CONTENDER("circle, no bound", "protocol", "circle", "speed_bound", "inf"),
    PROTOCOL("rectangle"),
    PROTOCOL("adaptive"),
    PROTOCOL("grid"),
    PROTOCOL("fences"),
    {0},
};

static const Contender late_contenders[] = {
    {"periodic", NULL, 1},
    {"periodic, 10 ticks", NULL, 10},
    PROTOCOL("interval"),
    PROTOCOL("circle"),
    PROTOCOL("rectangle"),
    PROTOCOL("adaptive"),
    PROTOCOL("grid"),
    PROTOCOL("fences"),
    {0},
};

static const Contender grid_contenders[] = {
    {"periodic", NULL, 1},
    PROTOCOL("circle"),
    CONTENDER("circle, no bound", "protocol", "circle", "speed_bound", "inf"),
    PROTOCOL("grid"),
    CONTENDER("grid, 63 by 63", "protocol", "grid", "level", "31", "cell_size", "2"),
    {0},
};

#define WALKS .start = start, .move = move, .stop = stop

/* This paper gives no figures for its workload, so these are ours. */
const Workload still_workload = {
    .name = "still",
    .title = "Wang and Zhang: 10,000 objects, 100 still ranges, 10 still nearest queries",
    .parameters = &(Terrain){1000, 10000, 100, 10, 50, 0, 0.125, 1, 0, false},
    .guide = FLEET_SETTINGS("speed_bound", "0.125", "cell_size", "1"),
    .contenders = late_contenders,
    .warm_up = 200,
    .ticks = 300,
    .uplink_cost = 1,
    WALKS,
};

const Workload late_workload = {
    .name = "late",
    .title = "The same, with a delay of one tick each way",
    .parameters = &(Terrain){1000, 10000, 100, 10, 50, 0, 0.125, 1, 0, false},
    .guide = FLEET_SETTINGS("speed_bound", "0.125", "cell_size", "1", "delay", "2"),
    .contenders = late_contenders,
    .warm_up = 200,
    .ticks = 300,
    .latency = 1,
    .uplink_cost = 1,
    WALKS,
};

const Workload adaptive_workload = {
    .name = "adaptive",
    .title = "Hsueh et al., adaptive regions: 100,000 objects, 50 ranges and 50 nearest queries on "
             "segments",
    .parameters = &(Terrain){1024, 100000, 50, 50, 5, 0.48, 1.25, 0.5, 0.5, true},
    .guide = FLEET_SETTINGS("speed_bound", "1.25", "cell_size", "4"),
    .contenders = contenders,
    .warm_up = 60,
    .ticks = 60,
    .uplink_cost = 2,
    WALKS,
};

const Workload grid_workload = {
    .name = "grid",
    .title = "Hsueh et al., location tables: 100,000 objects, 1,000 moving ranges, half moving at "
             "each tick",
    .parameters = &(Terrain){1000, 100000, 1000, 0, 5, 0.48, 1.25, 0.5, 0.5, false},
    .guide = FLEET_SETTINGS("speed_bound", "1.25", "cell_size", "2"),
    .contenders = contenders,
    .warm_up = 30,
    .ticks = 30,
    .uplink_cost = 1,
    WALKS,
};

const Workload sparse_workload = {
    .name = "grid-sparse",
    .title = "The same as grid, with 300 ranges",
    .parameters = &(Terrain){1000, 100000, 300, 0, 5, 0.48, 1.25, 0.5, 0.5, false},
    .guide = FLEET_SETTINGS("speed_bound", "1.25", "cell_size", "3"),
    .contenders = grid_contenders,
    .warm_up = 60,
    .ticks = 30,
    .uplink_cost = 1,
    WALKS,
};
