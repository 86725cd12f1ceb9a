#include "drivers.h"

#include <geos_c.h>
#include <stdio.h>
#include <stdlib.h>

#include "engine/geom/sphere.h"
#include "engine/geom/wkb.h"
#include "engine/roads/line.h"

/* Errors of a satellite receiver in a moving car: metres a second, and degrees. */
#define SPEED_ERROR 0.5
#define HEADING_ERROR 10.0

/* A trip goes to one of this many nearest nodes. */
#define TRIP_NODES 600

static void put_number(MqBuffer *values, uint32_t key, double number)
{
    mq_values_put(values, key, (MqBytes){(char *)&number, sizeof number});
}

void map_put_edge(MqTable *edges, int64_t id, const double numbers[4], MqBytes wkb)
{
    MqBuffer values = {.account = &edges->account};
    uint64_t key = mq_id_from_integer(id);

    for (uint32_t i = 0; i < 4; i++)
        put_number(&values, i + 1, numbers[i]);
    mq_table_put(edges, &(MqFix){.id = {(char *)&key, sizeof key},
                                 .has_id = true,
                                 .form = MQ_FORM_WKB,
                                 .wkb = wkb,
                                 .values = mq_buffer_bytes(&values)});
    mq_buffer_free(&values);
}

static double line_length(MqTable *edges, MqBytes wkb)
{
    MqGeom geom;
    double length = 0;

    if (mq_wkb_read(&edges->account, wkb, &geom) != MQ_WKB_OK)
        return 0;
    for (uint32_t i = 1; geom.shape && i < geom.shape->point_count; i++)
        length +=
            mq_space_distance(&edges->space, geom.shape->points[i - 1], geom.shape->points[i]);
    mq_geom_release(geom);
    return length;
}

/* id,source,target,"wkt",... where the next field, in a file that has one-way streets, says so. */
static void load_row(MqTable *edges, GEOSContextHandle_t geos, char *row, bool has_one_ways)
{
    char *wkt = strchr(row, '"'), *end = wkt ? strchr(wkt + 1, '"') : NULL, *at;
    int64_t id = strtoll(row, &at, 10);
    double numbers[4];
    size_t size;

    if (!end)
        return;
    numbers[0] = strtod(at + 1, &at);
    numbers[1] = strtod(at + 1, &at);
    *end = '\0';

    GEOSGeometry *line = GEOSGeomFromWKT_r(geos, wkt + 1);
    unsigned char *wkb = GEOSGeomToWKB_buf_r(geos, line, &size);
    numbers[2] = line_length(edges, (MqBytes){(char *)wkb, size});
    numbers[3] = has_one_ways && end[2] == '1' ? -1 : numbers[2];
    map_put_edge(edges, id, numbers, (MqBytes){(char *)wkb, size});
    GEOSFree_r(geos, wkb);
    GEOSGeom_destroy_r(geos, line);
}

bool map_load(MqTable *edges, const char *name)
{
    const char *directory = getenv("CMQ_DATA");
    char path[1024], *row = NULL;
    size_t capacity = 0;

    (void)snprintf(path, sizeof path, "%s/%s", directory ? directory : ".", name);
    FILE *file = fopen(path, "r");
    if (!file)
        return false;

    GEOSContextHandle_t geos = GEOS_init_r();
    bool has_one_ways = getline(&row, &capacity, file) > 0 && strstr(row, "oneway");
    while (getline(&row, &capacity, file) > 0)
        load_row(edges, geos, row, has_one_ways);
    GEOS_finish_r(geos);
    free(row);
    (void)fclose(file);
    mq_engine_step(edges->engine, false);
    return true;
}

double convoy_uniform(Convoy *convoy)
{
    convoy->random = convoy->random * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (double)(convoy->random >> 11) * 0x1p-53;
}

double convoy_normal(Convoy *convoy)
{
    double radius = sqrt(-2 * log(1 - convoy_uniform(convoy)));
    return radius * cos(2 * M_PI * convoy_uniform(convoy));
}

/* Fills `via` with the link by which each node is best reached, and returns the last node taken. */
static MqSlot search_from(Convoy *convoy, MqSlot start, MqSlots *via)
{
    const MqNetwork *network = convoy->network;
    MqTimers heap = {.account = &convoy->account};
    MqSlots taken = {0};
    MqSlot node = start;

    (void)mq_vec_at(&convoy->account, &taken, network->links.count);
    mq_timers_set(&heap, start, 0);
    for (int left = 30 + (int)(convoy_uniform(convoy) * TRIP_NODES);
         left > 0 && heap.heap.count > 0; left--) {
        MqTime cost = mq_timers_next(&heap);
        node = mq_timers_pop(&heap, MQ_NEVER);
        taken.items[node] = true;
        for (MqSlot link = network->links.items[node]; link; link = mq_link_next(network, link)) {
            MqSlot next = mq_link_node(network, mq_link_reverse(link));
            MqTime through = mq_time_after(cost, mq_link_cost(network, link));
            if (!taken.items[next] && through < mq_timers_get(&heap, next)) {
                mq_timers_set(&heap, next, through);
                via->items[next] = link;
            }
        }
    }
    mq_timers_free(&heap);
    mq_vec_free(&taken);
    return node;
}

/* False where no road leads away from the node. */
static bool set_out(Convoy *convoy, Driver *driver, MqSlot start)
{
    const MqNetwork *network = convoy->network;
    MqSlots via = {0}, links = {0};

    (void)mq_vec_at(&convoy->account, &via, network->links.count);
    for (MqSlot node = search_from(convoy, start, &via); node != start;
         node = mq_link_node(network, via.items[node]))
        *mq_vec_push(&convoy->account, &links) = via.items[node];
    driver->route.size = 0;
    for (uint32_t i = links.count; i-- > 0;) {
        MqBytes id = mq_road_id(network, mq_link_edge(links.items[i]));
        mq_put_i64(&driver->route, mq_id_to_integer(id));
    }
    driver->course.route_next = 1;
    if (links.count > 0)
        mq_motion_lay(&driver->course, &convoy->account, links.items[links.count - 1],
                      mq_buffer_bytes(&driver->route));
    driver->distance = 0;
    mq_vec_free(&via);
    mq_vec_free(&links);
    return driver->route.size > 0;
}

static void set_out_anywhere(Convoy *convoy, Driver *driver)
{
    while (!set_out(convoy, driver,
                    1 + (MqSlot)(convoy_uniform(convoy) * (convoy->network->links.count - 1))))
        continue;
}

void convoy_start(Convoy *convoy, uint32_t size)
{
    for (uint32_t i = 0; i < size; i++) {
        Driver *driver = mq_vec_at(&convoy->account, &convoy->drivers, i);
        driver->course = (MqMotion){.network = convoy->network, .from = -1};
        driver->route.account = &convoy->account;
        set_out_anywhere(convoy, driver);
        driver->distance = convoy_uniform(convoy) * driver->course.length / 2;
        driver->cruise = convoy->least_speed +
                         convoy_uniform(convoy) * (convoy->most_speed - convoy->least_speed);
        driver->speed = driver->wanted = driver->cruise;
    }
}

void convoy_free(Convoy *convoy)
{
    mq_vec_each (driver, &convoy->drivers) {
        mq_vec_free(&driver->course.legs);
        mq_buffer_free(&driver->route);
    }
    mq_vec_free(&convoy->drivers);
}

/* Every 20 seconds or so a driver wants another speed, which one time in ten is a halt. */
static void drive(Convoy *convoy, Driver *driver)
{
    double most = convoy->most_speed / 7, before = driver->speed;

    if (convoy_uniform(convoy) < 0.05)
        driver->wanted = convoy_uniform(convoy) < 0.1
                             ? 0
                             : driver->cruise * (0.6 + 0.6 * convoy_uniform(convoy));
    driver->speed += mq_max(-most, mq_min(most, driver->wanted - driver->speed));
    driver->distance += (before + driver->speed) / 2;

    double over = driver->distance - driver->course.length;
    if (over < 0)
        return;

    MqSlot last = driver->course.legs.items[driver->course.legs.count - 1].link;
    if (!set_out(convoy, driver, mq_link_node(convoy->network, mq_link_reverse(last))))
        set_out_anywhere(convoy, driver);
    driver->distance = mq_min(over, driver->course.length);
}

void convoy_drive(Convoy *convoy)
{
    mq_vec_each (driver, &convoy->drivers)
        drive(convoy, driver);
}

MqPoint driver_point(const Convoy *convoy, const Driver *driver)
{
    return mq_motion_point(&driver->course, &convoy->network->table->space, driver->distance);
}

static MqLeg driver_leg(const Driver *driver)
{
    return driver->course.legs.items[mq_motion_leg(&driver->course, driver->distance)];
}

MqSlot driver_edge(const Driver *driver)
{
    return mq_link_edge(driver_leg(driver).link);
}

static double driver_heading(const Convoy *convoy, const Driver *driver)
{
    MqLeg leg = driver_leg(driver);
    MqVicinity view = mq_vicinity(&convoy->network->table->space, driver_point(convoy, driver));
    MqPoint along =
        mq_line_direction(&view, mq_link_road(convoy->network, leg.link),
                          mq_link_offset(convoy->network, leg.link, driver->distance - leg.start));

    return atan2(along.x, along.y) / MQ_RADIANS + (mq_link_end(leg.link) == MQ_SOURCE ? 0 : 180);
}

void driver_values(Convoy *convoy, const Driver *driver, int tells, bool noisy, MqBuffer *values)
{
    if (tells & TELLS_SPEED)
        put_number(values, 1,
                   mq_max(0, driver->speed + (noisy ? SPEED_ERROR * convoy_normal(convoy) : 0)));
    if (tells & TELLS_HEADING) {
        /* A receiver at rest has no idea of its heading. */
        double error = !noisy              ? 0
                       : driver->speed > 0 ? HEADING_ERROR * convoy_normal(convoy)
                                           : 360 * convoy_uniform(convoy);
        put_number(values, 2, fmod(driver_heading(convoy, driver) + error + 720, 360));
    }
    if (tells & TELLS_ROUTE)
        mq_values_put(values, 3, mq_buffer_bytes(&driver->route));
}
