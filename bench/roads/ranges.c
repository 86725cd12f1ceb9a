/*
 * The paper's workload: 10,000 objects in Oldenburg and 1,000 squares, which stand still or are
 * carried by objects. An object reports when it strays from the prediction.
 */
#include <stdio.h>

#include "engine/roads/lookout.h"
#include "scene.h"

#define OBJECTS 10000
#define RANGES 1000
#define SPACE 10000.0
#define DEVIATION 10.0
#define TELLS (TELLS_SPEED | TELLS_HEADING)

/* Seconds before the ranges start, in which reports spread out, and seconds that are measured. */
#define WARM_UP 20
#define MEASURED 2

typedef struct Tally {
    double seconds, count;
} Tally;

typedef struct Run {
    Scene scene;
    MqTable *centers;
    MqQuery *query;
    double half;
    bool moving;
    Tally filter, periods, refinement, updates[2]; /* on the same edge, and on another */
} Run;

static bool strays(const Scene *scene, uint32_t index)
{
    MqPoint expected = mq_roads_position(scene->objects, index + 1, scene->engine->now).at;
    MqPoint truth = driver_point(&scene->convoy, &scene->convoy.drivers.items[index]);

    return mq_space_distance(&scene->objects->space, expected, truth) > DEVIATION;
}

static bool changed_edge(const Scene *scene, uint32_t index)
{
    return mq_trace_place(mq_trace(scene->objects->roads->traffic, index + 1)).edge !=
           driver_edge(&scene->convoy.drivers.items[index]);
}

static void start_convoy(Scene *scene, int tells)
{
    scene->objects = mq_table_new(scene->engine, 2,
                                  SETTINGS(DRIVER_COLUMNS, "network_id", "1", "predict", "true"));
    for (uint32_t i = 0; i < OBJECTS; i++)
        scene_report(scene, scene->objects, i, tells, 0);
    mq_engine_step(scene->engine, false);
}

/* The first objects are also the rows of the table of centres. */
static void report_center(Run *run, uint32_t index)
{
    scene_report(&run->scene, run->centers, index, TELLS, 0);
}

static void take_second(Run *run, int tells)
{
    Scene *scene = &run->scene;

    convoy_drive(&scene->convoy);
    double begun = seconds_now();
    mq_engine_advance(scene->engine, scene->engine->now + MQ_SECOND);
    run->refinement.seconds += seconds_now() - begun;
    run->refinement.count++;
    for (int turn = 0; turn < 2; turn++) {
        /* Whichever goes first finds the caches cold, so they take turns. */
        int other = (turn + (int)(scene->engine->now / MQ_SECOND)) % 2;
        for (uint32_t i = 0; i < OBJECTS; i++) {
            if (changed_edge(scene, i) == other && strays(scene, i)) {
                scene_report(scene, scene->objects, i, tells, 0);
                if (run->moving && i < RANGES)
                    report_center(run, i);
                run->updates[other].count++;
            }
        }
        begun = seconds_now();
        mq_engine_step(scene->engine, false);
        run->updates[other].seconds += seconds_now() - begun;
    }
    if (run->query) {
        mq_buffer_clear(&run->query->output);
        mq_buffer_clear(&run->query->journal);
    }
}

static const char *square_hex(Run *run)
{
    static char hex[200];
    MqBuffer *wkb = &run->scene.values;

    wkb->size = 0;
    mq_put_u8(wkb, 1);
    mq_put_u32(wkb, 3); /* a polygon */
    mq_put_u32(wkb, 1);
    mq_put_u32(wkb, 5);
    for (int i = 0; i < 5; i++) {
        mq_put_f64(wkb, i == 1 || i == 2 ? run->half : -run->half);
        mq_put_f64(wkb, i == 2 || i == 3 ? run->half : -run->half);
    }
    for (size_t i = 0; i < wkb->size; i++)
        (void)snprintf(hex + 2 * i, 3, "%02x", (unsigned char)wkb->data[i]);
    return hex;
}

/* The first result is not listed. The filter is repeated alone, to be taken out of the whole. */
static void start_query(Run *run)
{
    double begun = seconds_now();

    run->query = mq_query_new(
        run->scene.engine, 1,
        SETTINGS("kind", "within", "objects", "2", "anchors", "3", "window", square_hex(run)), NULL,
        false);

    MqKind unlisted = mq_predicted_kind;
    unlisted.list = NULL;
    run->query->kind = &unlisted;
    mq_query_start(run->query, MQ_CAUSE_INITIAL);
    run->query->kind = &mq_predicted_kind;

    double started = seconds_now();
    MqLookout *lookout = run->scene.objects->roads->lookout;
    for (MqSlot anchor = 1; anchor <= RANGES; anchor++) {
        mq_rtree_search(&lookout->objects.index, lookout->objects.root,
                        lookout->anchors.charts.items[anchor].box, &lookout->found);
        run->filter.count += lookout->found.count;
        lookout->found.count = 0;
    }
    run->filter.seconds = seconds_now() - started;
    mq_buffer_clear(&run->query->journal);
    run->periods.seconds = started - begun - run->filter.seconds;
}

static bool agrees_with_positions(const Run *run)
{
    MqTime now = run->scene.engine->now;
    int64_t least = 0, most = 0;
    static MqPoint points[OBJECTS];

    for (MqSlot i = 0; i < OBJECTS; i++)
        points[i] = mq_roads_position(run->scene.objects, i + 1, now).at;
    for (MqSlot row = 1; row <= RANGES; row++) {
        MqPoint center = mq_roads_position(run->centers, row, now).at;
        for (MqSlot i = 0; i < OBJECTS; i++) {
            double apart = mq_max(fabs(points[i].x - center.x), fabs(points[i].y - center.y));
            least += apart < run->half - 1e-4;
            most += apart <= run->half + 1e-4;
        }
    }
    return run->query->row_count >= least && run->query->row_count <= most;
}

static bool measure(double size, bool moving, bool *good)
{
    Run run = {.half = size * SPACE / 2, .moving = moving};

    if (!scene_oldenburg(&run.scene, OBJECTS))
        return false;
    start_convoy(&run.scene, TELLS);
    run.centers =
        mq_table_new(run.scene.engine, 3,
                     moving ? SETTINGS(DRIVER_COLUMNS, "network_id", "1", "predict", "true")
                            : SETTINGS("predict", "false"));
    for (uint32_t i = 0; i < RANGES; i++)
        report_center(&run, i);
    mq_engine_step(run.scene.engine, false);
    for (int second = 0; second < WARM_UP; second++)
        take_second(&run, TELLS);
    start_query(&run);
    take_second(&run, TELLS); /* the first step after a start is slow, whatever its fixes */
    run.refinement = run.updates[0] = run.updates[1] = (Tally){0};
    for (int second = 0; second < MEASURED; second++)
        take_second(&run, TELLS);
    printf("%-6s %5.3f %10.0f %9.1f %11.1f %11.2f %10.1f %10.1f %9lld %7.1f\n",
           moving ? "moving" : "still", size, run.filter.count / RANGES,
           1e6 * run.filter.seconds / RANGES, 1e6 * run.periods.seconds / RANGES,
           1e3 * run.refinement.seconds / MEASURED,
           1e6 * run.updates[0].seconds / run.updates[0].count,
           1e6 * run.updates[1].seconds / run.updates[1].count, (long long)run.query->row_count,
           (double)(run.scene.objects->account.bytes + run.centers->account.bytes +
                    run.scene.edges->account.bytes) /
               1e6);
    *good &= agrees_with_positions(&run);
    scene_close(&run.scene);
    return true;
}

static bool bench_ranges(bool moving)
{
    static const double sizes[] = {0.004, 0.01, 0.02, 0.04, 0.1, 0.2, 0.4, 0.6, 0.8};
    bool good = true;

    printf("\nPredicted ranges in Oldenburg: %d objects, %d squares\n", OBJECTS, RANGES);
    printf("%-6s %5s %10s %9s %11s %11s %10s %10s %9s %7s\n", "", "side", "candidates", "filter",
           "pre-refine", "refine", "same edge", "new edge", "pairs", "memory");
    printf("%-6s %5s %10s %9s %11s %11s %10s %10s %9s %7s\n", "", "", "a range", "us/range",
           "us/range", "ms/second", "us/fix", "us/fix", "", "MB");
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        if (!measure(sizes[i], moving, &good))
            break;
    return good;
}

bool bench_still(void)
{
    return bench_ranges(false);
}

bool bench_moving(void)
{
    return bench_ranges(true);
}

bool bench_messages(void)
{
    const int seconds = 120;

    printf("\nMessages of %d objects in Oldenburg in %d s, at a deviation of %.0f\n", OBJECTS,
           seconds, DEVIATION);
    for (int routes = 0; routes < 2; routes++) {
        Run run = {0};
        int tells = TELLS | (routes ? TELLS_ROUTE : 0);
        if (!scene_oldenburg(&run.scene, OBJECTS))
            return true;
        start_convoy(&run.scene, tells);
        for (int second = 0; second < seconds; second++)
            take_second(&run, tells);
        double sent = run.updates[0].count + run.updates[1].count;
        printf("%-14s %7.0f, %.1f %% fewer than one a second\n",
               routes ? "route known" : "route unknown", sent,
               100 * (1 - sent / (OBJECTS * (double)seconds)));
        scene_close(&run.scene);
    }
    return true;
}
