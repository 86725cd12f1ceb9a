/* A day of Austin's buses, interpolated to a fix a second, against the city's neighbourhoods. */
#include <geos_c.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "workload.h"

/* `make simulate` unpacks these from $CMQ_DATA. */
#define TRACKS "build/simulate/buses.csv"
#define AREAS "build/simulate/neighbourhoods.csv"

/* A fix that implies more than this many metres a second is dirt. */
#define TOP_SPEED 39.0

/* Across a longer gap, in seconds, the bus was switched off, and no contender hears from it. */
#define LONGEST_GAP 600

typedef struct Ping {
    long bus;
    time_t time;
    MqPoint at;
} Ping;

static MqAccount account;
static MQ_VEC(Ping) pings;
static MqSlots cursors; /* by unit: its latest ping */
static time_t first_time;

static int compare_pings(const void *one, const void *other)
{
    const Ping *a = one, *b = other;
    return a->bus != b->bus ? (a->bus > b->bus) - (a->bus < b->bus)
                            : (a->time > b->time) - (a->time < b->time);
}

/* A line is id,2017-03-21T00:00:31-05:00,lon,lat and more. All are in one month and time zone. */
static bool parse_ping(char *line, Ping *ping)
{
    long fields[9];
    char *at = line;

    for (int i = 0; i < 9; i++) {
        char *start = at;
        fields[i] = strtol(start, &at, 10);
        if (at == start || !*at++)
            return false;
    }
    ping->bus = fields[0];
    ping->time = ((fields[3] * 24 + fields[4]) * 60 + fields[5]) * 60 + fields[6];
    ping->at.x = strtod(at, &at);
    ping->at.y = *at ? strtod(at + 1, NULL) : 0;
    return ping->at.y != 0;
}

static void drop_dirt(void)
{
    MqSpace space;
    uint32_t kept = 0;

    mq_space_init(&space, 6378137, 1 / 298.257223563);
    qsort(pings.items, pings.count, sizeof(Ping), compare_pings);
    first_time = pings.items[0].time;
    mq_vec_each (ping, &pings) {
        const Ping *last =
            kept > 0 && pings.items[kept - 1].bus == ping->bus ? &pings.items[kept - 1] : NULL;
        if (last && mq_space_distance(&space, last->at, ping->at) >=
                        TOP_SPEED * (double)(ping->time - last->time))
            continue;
        if (!last)
            *mq_vec_push(&account, &cursors) = kept;
        first_time = ping->time < first_time ? ping->time : first_time;
        pings.items[kept++] = *ping;
    }
    pings.count = kept;
}

static void each_line(const char *path, void (*take)(Fleet *fleet, char *line), Fleet *fleet)
{
    FILE *file = fopen(path, "r");
    char *line = NULL;
    size_t size = 0;

    if (!file)
        return;
    while (getline(&line, &size, file) > 0)
        take(fleet, line);
    free(line);
    (void)fclose(file);
}

static void take_ping(Fleet *fleet, char *line)
{
    Ping ping;

    if (parse_ping(line, &ping))
        *mq_vec_push(&account, &pings) = ping;
}

static void take_area(Fleet *fleet, char *line)
{
    char *wkt = strstr(line, "MULTIPOLYGON");
    size_t size;

    if (!wkt)
        return;
    wkt[strcspn(wkt, "\"")] = '\0';

    GEOSContextHandle_t geos = GEOS_init_r();
    GEOSGeometry *area = GEOSGeomFromWKT_r(geos, wkt);
    unsigned char *wkb = GEOSGeomToWKB_buf_r(geos, area, &size);
    fleet_put(fleet, FLEET_AREAS,
              (int)mq_engine_table(fleet->engines[GUIDED], FLEET_AREAS)->ids.count,
              (MqFix){.form = MQ_FORM_WKB, .wkb = {(char *)wkb, size}});
    GEOSFree_r(geos, wkb);
    GEOSGeom_destroy_r(geos, area);
    GEOS_finish_r(geos);
}

static Fleet *start(const Workload *workload, double scale)
{
    static const char *const table[] = {FLEET_WGS84, NULL};
    static const char *const within[] = {"kind", "within", "objects", "1", "anchors", "2", NULL};

    each_line(TRACKS, take_ping, NULL);
    if (pings.count == 0)
        return NULL;
    drop_dirt();

    Fleet *fleet = fleet_new(table, (int)ceil(cursors.count * mq_min(scale, 1)));
    each_line(AREAS, take_area, fleet);
    mq_engine_step(fleet->engines[GUIDED], false);
    mq_engine_step(fleet->engines[TRUE_POSITIONS], false);
    fleet_watch(fleet, within);
    return fleet;
}

static const Ping *next_of(const Ping *ping)
{
    return ping + 1 < pings.items + pings.count && ping[1].bus == ping->bus ? ping + 1 : NULL;
}

static void move(const Workload *workload, Fleet *fleet)
{
    time_t now = first_time + fleet->tick - 1;

    for (uint32_t i = 0; i < fleet->units.count; i++) {
        Unit *unit = &fleet->units.items[i];
        const Ping *from = &pings.items[cursors.items[i]];
        if (next_of(from) && next_of(from)->time <= now)
            from = &pings.items[++cursors.items[i]];

        const Ping *to = next_of(from);
        unit->on =
            from->time == now || (from->time < now && to && to->time - from->time <= LONGEST_GAP);
        if (!unit->on)
            continue;
        unit->at = from->at;
        if (to) {
            double share = (double)(now - from->time) / (double)(to->time - from->time);
            unit->at.x += (to->at.x - from->at.x) * share;
            unit->at.y += (to->at.y - from->at.y) * share;
        }
    }
}

static void stop(void)
{
    mq_vec_free(&pings);
    mq_vec_free(&cursors);
}

static const Contender contenders[] = {
    {"periodic", NULL, 1},
    PROTOCOL("interval"),
    PROTOCOL("circle"),
    PROTOCOL("rectangle"),
    PROTOCOL("adaptive"),
    PROTOCOL("grid"),
    CONTENDER("fences, 200 bytes", "protocol", "fences", "max_payload", "200"),
    CONTENDER("fences, confirmed", "protocol", "fences", "confirm", "true"),
    PROTOCOL("fences"),
    {0},
};

const Workload austin_workload = {
    .name = "austin",
    .title = "Austin: 329 buses for a day, a fix a second, 70 neighbourhoods",
    .guide = FLEET_SETTINGS("speed_bound", "40", "cell_size", "30", "level", "15"),
    .contenders = contenders,
    .ticks = 86400,
    .uplink_cost = 1,
    .start = start,
    .move = move,
    .stop = stop,
};
