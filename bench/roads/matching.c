/* How many noisy fixes of trips through Monaco are matched to the edge that the driver was on. */
#include <stdio.h>

#include "engine/roads/line.h"
#include "engine/roads/roads.h"
#include "engine/roads/traffic.h"
#include "scene.h"

#define DRIVERS 200
#define SECONDS 600
#define NOISE 5.0
#define LEAST_SHARE 95.0

/* The matcher's constants were tuned on other seeds. Keep it so. */
#define FIRST_SEED 31415
#define RUNS 3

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

static bool measure(int tells, int interval, uint64_t seed, Score *score)
{
    Scene scene;

    if (!scene_monaco(&scene, DRIVERS, seed))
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
        int good_for; /* the longest interval at which it must reach the least share */
    } fixes[] = {{"position", 0, 0},
                 {"+ speed", TELLS_SPEED, 1},
                 {"+ heading", TELLS_HEADING, 1},
                 {"+ route", TELLS_ROUTE, 1},
                 {"+ speed and heading", TELLS_SPEED | TELLS_HEADING, 5},
                 {"+ all three", TELLS_SPEED | TELLS_HEADING | TELLS_ROUTE, 15}};
    static const int intervals[] = {1, 5, 15};
    bool good = true;

    printf("\nMatching in Monaco: %d runs of %d drivers, %d s, %.0f m of noise on each axis\n",
           RUNS, DRIVERS, SECONDS, NOISE);
    printf("%-20s %8s %9s %13s %9s\n", "a fix tells", "every", "matched", "nearest edge",
           "us a fix");
    for (size_t i = 0; i < 3 * (sizeof fixes / sizeof *fixes); i++) {
        Score score = {0};
        for (int run = 0; run < RUNS; run++)
            if (!measure(fixes[i / 3].tells, intervals[i % 3], FIRST_SEED + run, &score))
                return true;
        double share = 100 * score.matched / score.fixes;
        printf("%-20s %6d s %7.1f %% %11.1f %% %9.1f\n", fixes[i / 3].name, intervals[i % 3], share,
               100 * score.snapped / score.fixes, 1e6 * score.seconds / score.fixes);
        good &= share >= LEAST_SHARE || intervals[i % 3] > fixes[i / 3].good_for;
    }
    return good;
}
