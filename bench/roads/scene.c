#include "scene.h"

#include <stdio.h>
#include <time.h>

#include "engine/roads/roads.h"

static void report_rejection(const MqTable *table, MqBytes id, const char *reason)
{
    (void)fprintf(stderr, "a row of table %d is rejected: %s\n", table->id, reason);
}

void scene_open(Scene *scene, MqSettings edges)
{
    *scene = (Scene){.engine = mq_engine_new((MqHost){.reject = report_rejection})};
    scene->edges = mq_table_new(scene->engine, 1, edges);
    scene->convoy = (Convoy){.network = scene->edges->roads->network, .random = 2006};
    scene->values.account = &scene->convoy.account;
}

void scene_close(Scene *scene)
{
    mq_buffer_free(&scene->values);
    convoy_free(&scene->convoy);
    mq_engine_free(scene->engine);
}

static bool populate(Scene *scene, const char *map, uint32_t drivers, double least, double most)
{
    if (!map_load(scene->edges, map)) {
        printf("skipped: %s is not in $CMQ_DATA\n", map);
        scene_close(scene);
        return false;
    }
    scene->convoy.least_speed = least;
    scene->convoy.most_speed = most;
    convoy_start(&scene->convoy, drivers);
    return true;
}

bool scene_oldenburg(Scene *scene, uint32_t drivers)
{
    scene_open(scene, SETTINGS(MAP_COLUMNS));
    return populate(scene, "roads_oldenburg.csv", drivers, 3, 8);
}

bool scene_monaco(Scene *scene, uint32_t drivers, uint64_t seed)
{
    scene_open(scene, SETTINGS(MAP_COLUMNS, WGS84));
    scene->convoy.random = seed;
    return populate(scene, "roads_monaco.csv", drivers, 7, 14);
}

void scene_put(MqTable *table, int64_t id, MqFix fix)
{
    uint64_t key = mq_id_from_integer(id);

    fix.id = (MqBytes){(char *)&key, sizeof key};
    fix.has_id = true;
    mq_table_put(table, &fix);
}

MqPoint scene_report(Scene *scene, MqTable *table, uint32_t index, int tells, double noise)
{
    Convoy *convoy = &scene->convoy;
    const Driver *driver = &convoy->drivers.items[index];
    MqPoint at = driver_point(convoy, driver);

    if (noise > 0) {
        double east = noise * convoy_normal(convoy);
        at = mq_space_from_local(&table->space, at, (MqPoint){east, noise * convoy_normal(convoy)});
    }
    scene->values.size = 0;
    driver_values(convoy, driver, tells, noise > 0, &scene->values);
    scene_put(
        table, index + 1,
        (MqFix){.form = MQ_FORM_POINT, .point = at, .values = mq_buffer_bytes(&scene->values)});
    return at;
}

double seconds_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}
