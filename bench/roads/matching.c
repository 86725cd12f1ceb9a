/* How many noisy fixes of trips through Monaco are matched to the edge that the driver was on. */
#include <stdio.h>

#include "engine/roads/line.h"
#include "engine/roads/roads.h"
#include "engine/roads/traffic.h"
#include "scene.h"

#define DRIVERS 200
#define SECONDS 600
#define NOISE 5.0

/* Of fixes at most 5 seconds apart that tell their speed and heading. */
#define LEAST_SHARE 95.0

typedef struct Score {
    double fixes, matched, snapped, seconds;
} Score;

static void take_round(Scene *scene, int tells, Score *score)
{
    MqPoint fixes[DRIVERS];

    for (uint32_t i = 0; i < DRIVERS; i++)
        fixes[i] = scene_report(scene, scene->objects, i, tells, NOISE);

    double begun = seconds_now();
    mq_engine_step(scene->engine, false);
    score->seconds += seconds_now() - begun;
    for (uint32_t i = 0; i < DRIVERS; i++) {
        MqSlot truth = driver_edge(&scene->convoy.drivers.items[i]);
        const MqTrace *trace = mq_trace(scene->objects->roads->traffic, i + 1);
        score->fixes++;
        score->matched += mq_trace_place(trace).edge == truth;
        score->snapped += mq_network_snap(scene->convoy.network, fixes[i], INFINITY).edge == truth;
    }
}

static bool measure(int tells, int interval, Score *score)
{
    Scene scene;

    if (!scene_monaco(&scene, DRIVERS))
        return false;
    scene.objects =
        mq_table_new(scene.engine, 2, SETTINGS(WGS84, DRIVER_COLUMNS, "network_id", "1"));
    for (int second = 0; second < SECONDS; second++) {
        scene.engine->now = second * MQ_SECOND;
        if (second % interval == 0)
            take_round(&scene, tells, score);
        convoy_drive(&scene.convoy);
    }
    scene_close(&scene);
    return true;
}

bool bench_matching(void)
{
    static const struct {
        const char *name;
        int tells;
    } fixes[] = {{"position", 0},
                 {"+ route", TELLS_ROUTE},
                 {"+ speed and heading", TELLS_SPEED | TELLS_HEADING},
                 {"+ all three", TELLS_SPEED | TELLS_HEADING | TELLS_ROUTE}};
    static const int intervals[] = {1, 5, 15};
    bool good = true;

    printf("\nMatching in Monaco: %d drivers, %d s, %.0f m of noise on each axis\n", DRIVERS,
           SECONDS, NOISE);
    printf("%-20s %8s %9s %13s %9s\n", "a fix tells", "every", "matched", "nearest edge",
           "us a fix");
    for (int i = 0; i < 12; i++) {
        Score score = {0};
        if (!measure(fixes[i / 3].tells, intervals[i % 3], &score))
            return true;
        double share = 100 * score.matched / score.fixes;
        printf("%-20s %6d s %7.1f %% %11.1f %% %9.1f\n", fixes[i / 3].name, intervals[i % 3], share,
               100 * score.snapped / score.fixes, 1e6 * score.seconds / score.fixes);
        good &= share >= LEAST_SHARE || !(fixes[i / 3].tells & TELLS_SPEED) || intervals[i % 3] > 5;
    }
    return good;
}
