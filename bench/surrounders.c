/*
 * The experiments of the nearest surrounder paper, on the engine alone. Contenders take turns on
 * the same updates, and must publish the same changes. An argument names the one experiment to run.
 */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "engine/core/kind.h"

#define SIDE 1000.0
#define SKEW_DEVIATION 25.0
#define MOST_UPDATES 1000
#define ROUNDS 5
#define MOST_CONTENDERS 5

typedef struct Workload {
    int objects, centers;
    double size;
    bool skewed;
} Workload;

typedef struct Contender {
    const char *name;
    const char *settings[4];
} Contender;

typedef struct Bench {
    Workload workload;
    MqEngine *engine;
    MqTable *objects;
    MqPoint *places;
} Bench;

typedef struct Timing {
    double step, afresh; /* microseconds */
    double anchor_bytes, sectors;
    uint64_t digest;
} Timing;

static MqAccount account;
static unsigned short random_state[3];

static double microseconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

static MqPoint random_place(const Workload *workload)
{
    double a = erand48(random_state), b = erand48(random_state);
    double radius = SKEW_DEVIATION * sqrt(-2 * log(1 - a));

    if (!workload->skewed)
        return (MqPoint){a * SIDE, b * SIDE};
    return (MqPoint){SIDE / 2 + radius * cos(2 * M_PI * b), SIDE / 2 + radius * sin(2 * M_PI * b)};
}

static void put(MqTable *table, int id, MqFix fix)
{
    uint64_t key = mq_id_from_integer(id);

    fix.id = (MqBytes){(char *)&key, sizeof key};
    fix.has_id = true;
    mq_table_put(table, &fix);
}

static void put_square(const Bench *bench, int id, MqPoint at)
{
    double x = at.x + bench->workload.size, y = at.y + bench->workload.size;
    MqPoint ring[] = {at, {x, at.y}, {x, y}, {at.x, y}, at};
    MqBuffer wkb = {.account = &account};

    mq_put_u8(&wkb, __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    mq_put(&wkb, (uint32_t[]){3, 1, 5}, 3 * sizeof(uint32_t)); /* a polygon of 1 ring of 5 points */
    mq_put(&wkb, ring, sizeof ring);
    put(bench->objects, id, (MqFix){.form = MQ_FORM_WKB, .wkb = mq_buffer_bytes(&wkb)});
    mq_buffer_free(&wkb);
}

static MqQuery *watch(const Bench *bench, int id, const Contender *contender)
{
    const char *const *own = contender->settings;
    const char *settings[] = {"kind", "surrounders", "objects", "1",    "anchors", "2",
                              own[0], own[1],        own[2],    own[3], NULL};
    MqQuery *query = mq_query_new(bench->engine, id, settings, NULL, false);

    mq_query_start(query, MQ_CAUSE_INITIAL);
    mq_engine_settle(bench->engine);
    mq_buffer_free(&query->output);
    return query;
}

static Bench bench_new(Workload workload)
{
    Bench bench = {.workload = workload, .engine = mq_engine_new((MqHost){0})};
    MqTable *centers = mq_table_new(bench.engine, 2, (const char *[]){NULL});

    memset(random_state, 1, sizeof random_state);
    bench.objects = mq_table_new(bench.engine, 1, (const char *[]){NULL});
    bench.places = mq_alloc(&account, (size_t)workload.objects * sizeof(MqPoint));
    for (int id = 0; id < workload.objects; id++)
        put_square(&bench, id, bench.places[id] = random_place(&workload));
    for (int id = 0; id < workload.centers; id++)
        put(centers, id, (MqFix){.form = MQ_FORM_POINT, .point = random_place(&workload)});
    mq_engine_step(bench.engine, false);

    /* This keeps the object index, and its scratch, from one contender to the next. */
    MqLayer *layer = mq_layer_acquire(bench.objects, 0);
    bench.objects->searchers++;
    mq_layer_objects(layer, mq_layer_join(layer, (MqBytes){0}));
    (void)mq_vec_at(&bench.objects->account, &bench.objects->watch.pair_of_object,
                    bench.objects->objects.count);
    return bench;
}

static void bench_free(Bench *bench)
{
    mq_layer_release(bench->objects->watch.layers.items[0]);
    mq_engine_free(bench->engine);
    mq_free(bench->places);
}

/* Each object jumps to a new place, and later back, so every contender starts from the same. */
static double time_steps(const Bench *bench, int round)
{
    /* Small objects hide little, so each search among them is long. */
    int ids[MOST_UPDATES / 2], updates = bench->workload.size < 1 ? MOST_UPDATES / 5 : MOST_UPDATES;

    memset(random_state, 2 + round, sizeof random_state);
    double start = microseconds();
    for (int i = 0; i < updates; i++) {
        bool back = i >= updates / 2;
        int *id = &ids[i % (updates / 2)];
        if (!back)
            *id = (int)(erand48(random_state) * bench->workload.objects);
        put_square(bench, *id, back ? bench->places[*id] : random_place(&bench->workload));
        mq_engine_step(bench->engine, false);
    }
    return (microseconds() - start) / updates;
}

static double time_afresh(MqQuery *query)
{
    double start = microseconds();

    for (MqSlot row = 1; row < query->row_anchors.count; row++)
        mq_anchor_place(mq_query_anchor(query, row), NULL);
    mq_engine_settle(query->objects->engine);
    return microseconds() - start;
}

static uint64_t digest(const MqBuffer *output)
{
    uint64_t hash = output->size;

    for (size_t i = 0; i < output->size; i++)
        hash = hash * 1099511628211U + (unsigned char)output->data[i];
    return hash;
}

static Timing run(const Bench *bench, const Contender *contender, int round)
{
    size_t before = bench->objects->account.bytes;
    MqQuery *query = watch(bench, 3, contender);
    Timing timing = {
        .anchor_bytes = (double)(bench->objects->account.bytes - before) / query->anchor_count,
        .sectors = (double)query->row_count / query->anchor_count,
    };

    timing.step = time_steps(bench, round);
    timing.afresh = time_afresh(query);
    timing.digest = digest(&query->output);
    mq_query_free(query);
    return timing;
}

static int compare_doubles(const void *one, const void *other)
{
    const double *a = one, *b = other;
    return (*a > *b) - (*a < *b);
}

static double median(double *values)
{
    qsort(values, ROUNDS, sizeof *values, compare_doubles);
    return values[ROUNDS / 2];
}

/* Prints a row. The last contender is the default, against which the ratios are taken. */
static void race(Workload workload, const Contender *contenders, int count)
{
    Bench bench = bench_new(workload);
    double steps[MOST_CONTENDERS][ROUNDS], afresh[ROUNDS];

    /* Later runs reuse the pools of anchors and pairs, so only the first shows their memory. */
    Timing first = run(&bench, &contenders[count - 1], 0);
    for (int round = 0; round < ROUNDS; round++) {
        Timing timing = {0};
        for (int i = 0; i < count; i++) {
            uint64_t expected = timing.digest;
            timing = run(&bench, &contenders[i], round);
            if (i > 0 && timing.digest != expected) {
                (void)fprintf(stderr, "%s published other changes\n", contenders[i].name);
                exit(1);
            }
            steps[i][round] = timing.step;
        }
        afresh[round] = timing.afresh;
    }

    double ours = median(steps[count - 1]);
    printf("| %d | %g | %s | %d |", workload.objects, workload.size,
           workload.skewed ? "skewed" : "uniform", workload.centers);
    for (int i = 0; i < count; i++)
        printf(" %.1f (%.1fx) |", median(steps[i]), median(steps[i]) / ours);
    printf(" %.0f (%.0fx) | %.0f | %.0f |\n", median(afresh), median(afresh) / ours, first.sectors,
           first.anchor_bytes);
    (void)fflush(stdout);
    bench_free(&bench);
}

static const Contender methods[] = {
    {"brute force", {"cover", "everywhere", "partial", "false"}},
    {"safe regions", {"partial", "false"}},
    {"with partial reevaluation", {NULL}},
    {NULL, {NULL}},
};

static const Contender closed_forms[] = {
    {"no region", {"cover", "everywhere"}},
    {"circle", {"cover", "circle"}},
    {"quadrant boxes", {NULL}},
    {NULL, {NULL}},
};

static const Contender open_forms[] = {
    {"one index", {"one_index", "true"}},
    {"coverage 0.8", {"coverage", "0.8"}},
    {"coverage 0.5", {"coverage", "0.5"}},
    {"coverage 0.1", {"coverage", "0.1"}},
    {"coverage 0", {NULL}},
    {NULL, {NULL}},
};

static const struct {
    const char *name;
    const Contender *contenders;
    Workload workloads[5];
} experiments[] = {
    {"objects",
     methods,
     {{100000, 1000, 1, false}, {500000, 1000, 1, false}, {1000000, 1000, 1, false}}},
    {"sizes", methods, {{100000, 100, 0.25, false}, {100000, 100, 0.5, false}}},
    {"skew", methods, {{100000, 1000, 1, true}, {1000000, 1000, 1, true}}},
    {"centers", methods, {{100000, 10, 1, false}, {100000, 100, 1, false}}},
    {"closed", closed_forms, {{100000, 1000, 1, false}, {1000000, 1000, 1, false}}},
    {"open", open_forms, {{100000, 1000, 1, false}, {2000, 100, 10, false}, {300, 10, 5, false}}},
};

static void run_experiment(const char *name, const Contender *contenders, const Workload *workloads)
{
    int count = 0;

    printf("\nSurrounders, %s: microseconds a step\n\n| objects | size | spread | centres |", name);
    for (; contenders[count].name; count++)
        printf(" %s |", contenders[count].name);
    printf(" all afresh | sectors an anchor | bytes an anchor |\n|");
    for (int i = 0; i < count + 7; i++)
        printf("---|");
    printf("\n");
    for (; workloads->objects > 0; workloads++)
        race(*workloads, contenders, count);
}

int main(int argc, char **argv)
{
    bool found = false;

    for (size_t i = 0; i < sizeof experiments / sizeof *experiments; i++) {
        if (argc < 2 || strcmp(argv[1], experiments[i].name) == 0) {
            run_experiment(experiments[i].name, experiments[i].contenders,
                           experiments[i].workloads);
            found = true;
        }
    }
    if (!found)
        (void)fprintf(stderr, "usage: %s [objects|sizes|skew|centers|closed|open]\n", argv[0]);
    return !found;
}
