/*
 * The city workload on the engine alone, at its own size and at ten times that, taking turns.
 * Prints a line a round: the seconds a fix at each size, and then the bytes in use at each.
 */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "engine/engine.h"
#include "engine/geom/plane.h"
#include "engine/geom/sphere.h"
#include "engine/geom/wkb.h"

#define OBJECTS 100000
#define FENCES 10000
#define VERTICES 32
#define FIXES_A_STEP 1000
#define WARMING_ROUNDS 3
#define ROUNDS 7

#define SETTINGS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define WGS84 SETTINGS("srid", "4326", "axis", "6378137", "flattening", "0.0033528106647474805")

typedef struct City {
    int scale;
    MqEngine *engine;
    MqTable *objects, *fences;
    MqQuery *query;
    MqPoint *points;
    double *headings;
} City;

static MqAccount scratch;

static MqPoint somewhere(const City *city)
{
    double x = 8 + 0.6 * sqrt(city->scale) * drand48();
    return (MqPoint){x, 50 + 0.4 * sqrt(city->scale) * drand48()};
}

static MqPoint offset(MqPoint from, double metres, double heading)
{
    double degrees = metres / 111200;
    return (MqPoint){from.x + degrees * sin(heading) / cos(from.y * MQ_RADIANS),
                     from.y + degrees * cos(heading)};
}

static void put(MqTable *table, int id, MqFix *fix)
{
    static uint64_t key;

    key = mq_id_from_integer(id);
    fix->id = (MqBytes){(char *)&key, sizeof key};
    fix->has_id = true;
    mq_table_put(table, fix);
}

static void add_fence(const City *city, int id)
{
    MqPoint center = somewhere(city), ring[VERTICES + 1];
    double radius = 100 + 400 * drand48();
    MqBuffer wkb = {.account = &scratch};

    for (int i = 0; i < VERTICES; i++)
        ring[i] = offset(center, radius * (0.7 + 0.3 * drand48()), 2 * M_PI * i / VERTICES);
    ring[VERTICES] = ring[0];
    mq_put(&wkb, "\1\3\0\0\0\1\0\0\0", 9); /* a polygon of one ring */
    mq_put_u32(&wkb, VERTICES + 1);
    mq_put(&wkb, ring, sizeof ring);
    put(city->fences, id, &(MqFix){.form = MQ_FORM_WKB, .wkb = mq_buffer_bytes(&wkb)});
    mq_buffer_free(&wkb);
}

static double now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec * 1e-9;
}

static double run_round(const City *city)
{
    int count = OBJECTS * city->scale;
    MqFix fix = {.form = MQ_FORM_POINT};

    for (int i = 0; i < count; i++) {
        city->headings[i] += 0.35 * (drand48() - 0.5);
        city->points[i] = offset(city->points[i], 14, city->headings[i]);
    }

    double began = now();
    for (int i = 0; i < count; i++) {
        fix.point = city->points[i];
        put(city->objects, i, &fix);
        if ((i + 1) % FIXES_A_STEP == 0) {
            mq_engine_step(city->engine, false);
            mq_buffer_clear(&city->query->output);
            mq_buffer_clear(&city->query->journal);
        }
    }
    return (now() - began) / count;
}

static City build_city(int scale)
{
    City city = {.scale = scale, .engine = mq_engine_new((MqHost){0})};

    city.objects = mq_table_new(city.engine, 1, WGS84);
    city.fences = mq_table_new(city.engine, 2, WGS84);
    city.points = mq_alloc(&scratch, sizeof(MqPoint) * OBJECTS * scale);
    city.headings = mq_alloc(&scratch, sizeof(double) * OBJECTS * scale);
    for (int i = 0; i < FENCES * scale; i++)
        add_fence(&city, i);
    for (int i = 0; i < OBJECTS * scale; i++) {
        city.points[i] = somewhere(&city);
        city.headings[i] = 2 * M_PI * drand48();
    }
    mq_engine_step(city.engine, false);
    city.query = mq_query_new(
        city.engine, 3, SETTINGS("kind", "within", "objects", "1", "anchors", "2"), NULL, false);
    mq_query_start(city.query, MQ_CAUSE_INITIAL);
    mq_engine_settle(city.engine);
    for (int round = 0; round < WARMING_ROUNDS; round++)
        run_round(&city);
    return city;
}

/* Tests a sample of the objects against every fence. */
static bool answers_hold(const City *city)
{
    for (MqSlot object = 1; object <= 200; object++) {
        MqPoint at = mq_object(city->objects, object)->at;
        for (MqSlot row = 1; row < city->fences->objects.count; row++)
            if (mq_plane_covers(mq_object_geom(city->fences, row).shape, at) !=
                (mq_pair_find(mq_query_anchor(city->query, row), object) != 0))
                return false;
    }
    return true;
}

static size_t memory_of(const City *city)
{
    return city->objects->account.bytes + city->fences->account.bytes;
}

int main(void)
{
    City small = build_city(1), large = build_city(10);

    for (int round = 0; round < ROUNDS; round++) {
        run_round(&small); /* the large city has just emptied the caches */
        double seconds = run_round(&small);
        printf("%g %g %zu %zu\n", seconds, run_round(&large), memory_of(&small), memory_of(&large));
    }
    return answers_hold(&small) && answers_hold(&large) ? EXIT_SUCCESS : EXIT_FAILURE;
}
