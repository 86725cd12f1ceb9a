/* Random worlds: incremental results must equal a test of every pair, and regions must be safe. */
#include <stdio.h>
#include <stdlib.h>

#include "support/rig.h"

#define OBJECTS 120
#define ANCHORS 12
#define STEPS 400

typedef struct World {
    MqEngine *engine;
    MqTable *objects, *anchors;
    MqPoint origin;
    double unit; /* coordinates for one step of an object */
    bool grid, shapes;
    bool polar; /* where regions are smaller than a step's move */
} World;

typedef struct Watched {
    MqQuery *query;
    uint32_t k;
    double distance;
    bool by_tenant, filtered;
    RigResult result;
} Watched;

static MqPoint tidy(const World *world, MqPoint point)
{
    if (world->grid)
        return (MqPoint){round(point.x), round(point.y)};
    if (world->objects->space.round)
        return (MqPoint){remainder(point.x, 360), mq_min(point.y, 90)};
    return point;
}

static MqPoint around(const World *world, MqPoint center, double steps)
{
    double span = steps * world->unit;
    double x = center.x + rig_uniform(-span, span);

    return tidy(world, (MqPoint){x, center.y + rig_uniform(-span, span)});
}

/* The tenant is column 1, and the rig's filter reads the last byte. */
static void put(const World *world, MqTable *table, int id, MqPoint at, bool as_shape)
{
    MqBuffer values = {.account = &rig_account}, wkb = values;
    MqSlot slot = rig_slot(table, id);
    double size = world->unit * (2 + rig_below(12));
    char wkt[400];

    if (slot && rig_below(10) > 0) {
        MqBytes same = mq_object_values(table, slot);
        mq_put(&values, same.data, same.size);
    } else {
        mq_values_put(&values, 1, (MqBytes){&(char){(char)rig_below(3)}, 1});
        mq_values_put(&values, 2, (MqBytes){rig_below(4) ? "\2" : "\1", 1});
    }
    if (as_shape) {
        (void)snprintf(wkt, sizeof wkt,
                       rig_below(3) ? "POLYGON((%.17g %.17g,%.17g %.17g,%.17g %.17g,%.17g %.17g))"
                                    : "LINESTRING(%.17g %.17g,%.17g %.17g,%.17g %.17g,%.17g %.17g)",
                       at.x, at.y, at.x + size, at.y - size / 2, at.x, at.y - size, at.x, at.y);
        wkb = rig_wkb(wkt);
    }
    rig_put_fix(table, id,
                (MqFix){.form = as_shape ? MQ_FORM_WKB : MQ_FORM_POINT,
                        .point = at,
                        .wkb = mq_buffer_bytes(&wkb),
                        .values = mq_buffer_bytes(&values)});
    mq_buffer_free(&values);
    mq_buffer_free(&wkb);
}

static void disturb(const World *world, MqTable *table, int id, bool as_shape)
{
    MqSlot slot = rig_slot(table, id);
    int dice = rig_below(40);

    if (dice == 0)
        rig_delete(table, id);
    else if (!slot || dice == 1)
        put(world, table, id, around(world, world->origin, 25), as_shape);
    else
        put(world, table, id, around(world, mq_object(table, slot)->at, 1), as_shape);
}

static bool qualifies(const Watched *watched, MqSlot row, MqSlot object)
{
    const MqQuery *query = watched->query;

    if (!row || !object || !mq_object(query->anchors, row)->present ||
        !mq_object(query->objects, object)->present ||
        (query->anchors == query->objects && row == object))
        return false;

    MqBytes values = mq_object_values(query->objects, object);
    if (watched->filtered && values.data[values.size - 1] % 2)
        return false;
    return !watched->by_tenant || mq_object_values(query->anchors, row).data[5] == values.data[5];
}

static void expect_row(const Watched *watched, int anchor, uint32_t expected[RIG_IDS])
{
    const MqQuery *query = watched->query;
    const MqSpace *space = &query->objects->space;
    MqSlot row = rig_slot(query->anchors, anchor);
    double distances[OBJECTS];

    for (int id = 0; id < OBJECTS; id++) {
        MqSlot object = rig_slot(query->objects, id);
        distances[id] = INFINITY;
        if (!qualifies(watched, row, object))
            continue;
        MqZone zone = {mq_object_geom(query->anchors, row), watched->distance, NULL, query->rule};
        MqSubject subject = {mq_object_geom(query->objects, object), {1, 1}, 0};
        if (watched->k)
            distances[id] = mq_distance(space, zone.geom, subject.geom);
        else
            expected[id] = mq_zone_holds(space, &zone, 0, &subject);
    }
    for (uint32_t rank = 1; rank <= watched->k; rank++) {
        int best = 0;
        for (int id = 1; id < OBJECTS; id++)
            best = distances[id] < distances[best] ? id : best;
        if (distances[best] < INFINITY && distances[best] <= watched->distance)
            expected[best] = rank;
        distances[best] = INFINITY;
    }
}

static void check(Watched *watched, bool compare)
{
    int64_t rows = 0;

    rig_apply(watched->query, &watched->result);
    for (int anchor = 0; compare && anchor < OBJECTS; anchor++) {
        uint32_t expected[RIG_IDS] = {0};
        expect_row(watched, anchor, expected);
        assert_memory_equal(expected, watched->result.rows[anchor], sizeof expected);
        for (int id = 0; id < OBJECTS; id++)
            rows += expected[id] != 0;
    }
    assert_true(!compare || rows == watched->query->row_count);
}

/* Moves an object to the very rim of the circle that users are shown, which is past the hit test.
 */
static void check_region(const World *world, Watched *watched, int count)
{
    MqTable *table = world->objects;
    int id = rig_below(OBJECTS);
    MqSlot slot = rig_slot(table, id);

    if (!slot || !mq_object(table, slot)->present || mq_object(table, slot)->region.radius == 0)
        return;

    MqObject object = *mq_object(table, slot);
    double angle = rig_uniform(0, 2 * M_PI), radius = object.region.radius;
    MqBuffer values = {.account = &rig_account};
    assert_true(mq_space_distance(&table->space, object.region.center, object.at) <= radius);
    mq_put(&values, mq_object_values(table, slot).data, mq_object_values(table, slot).size);
    rig_put_fix(
        table, id,
        (MqFix){.form = MQ_FORM_POINT,
                .point = mq_space_from_local(&table->space, object.region.center,
                                             (MqPoint){radius * sin(angle), radius * cos(angle)}),
                .values = mq_buffer_bytes(&values)});
    mq_buffer_free(&values);
    mq_engine_step(world->engine, false);
    for (int i = 0; i < count; i++)
        if (watched[i].query->anchors != table)
            assert_string_equal(rig_events(watched[i].query), "");
}

static void watch(const World *world, Watched *watched, int id, const char *kind, bool self)
{
    double metres = world->objects->space.round ? 111000 * world->unit : world->unit;
    bool nearest = strcmp(kind, "nearest") == 0;
    char distance[32], k[16];

    watched->by_tenant = rig_below(3) == 0;
    watched->filtered = rig_below(3) == 0;
    watched->k = nearest ? 1 + (uint32_t)rig_below(6) : 0;
    watched->distance = nearest && rig_below(2)       ? INFINITY
                        : strcmp(kind, "within") == 0 ? 0
                                                      : metres * (2 + rig_below(8));
    (void)snprintf(distance, sizeof distance, "%.17g", watched->distance);
    (void)snprintf(k, sizeof k, "%u", watched->k);
    watched->query = rig_query(
        world->engine, id,
        SETTINGS("kind", kind, "objects", "1", "anchors", self ? "1" : "2", "k", k,
                 nearest ? "max_distance" : "distance", distance, "geodesic",
                 world->objects->space.round && rig_below(2) ? "true" : "false", "match_key",
                 watched->by_tenant ? "1" : "0", "anchor_match_key", watched->by_tenant ? "1" : "0",
                 watched->filtered ? "filter" : "unused", "on"));
}

static int64_t run_world(World world, MqSettings space, int seed)
{
    static const char *const kinds[] = {"within", "near", "nearest"};
    Watched *watched = calloc(3, sizeof *watched);
    int count = 1 + seed % 3;

    rig_seed((uint64_t)seed);
    world.engine = rig_engine();
    world.objects = mq_table_new(world.engine, 1, space);
    world.anchors = mq_table_new(world.engine, 2, space);
    for (int step = 0, started = 0; step < STEPS; step++) {
        for (int n = rig_below(step % 7 ? 10 : 150); n >= 0; n--)
            disturb(&world, world.objects, rig_below(OBJECTS), world.shapes && rig_below(4) == 0);
        for (int n = step < 5 || rig_below(6) == 0 ? 3 : 0; n > 0; n--) {
            int id = rig_below(ANCHORS);
            disturb(&world, world.anchors, id, id % 3 > 0);
        }

        bool merge = rig_below(3) == 0;
        mq_engine_step(world.engine, merge);
        if (step % 20 == 3 && started < count) {
            watch(&world, &watched[started], 3 + started, kinds[rig_below(3)], rig_below(4) == 0);
            started++;
        }
        for (int i = 0; i < started; i++)
            check(&watched[i], !merge && step % 8 == 0);
        if (!merge)
            check_region(&world, watched, started);
    }

    int64_t hits = world.objects->counters.safe_region_hits;
    free(watched);
    rig_finish(world.engine);
    return hits;
}

static void run_worlds(World world, MqSettings space)
{
    int64_t hits = 0;

    for (int seed = 1; seed <= 12; seed++) {
        world.shapes = seed % 4 == 0;
        hits += run_world(world, space, seed);
    }
    assert_true(hits > (world.polar ? 100 : 2000));
}

static void plane(void **state)
{
    run_worlds((World){.origin = {5e5, 4e6}, .unit = 3}, SETTINGS("srid", "0"));
}

static void integer_grid(void **state)
{
    run_worlds((World){.unit = 1, .grid = true}, SETTINGS("srid", "0"));
}

static void city(void **state)
{
    run_worlds((World){.origin = {10, 60}, .unit = 2e-4}, SETTINGS(WGS84));
}

static void antimeridian(void **state)
{
    run_worlds((World){.origin = {180, -17}, .unit = 0.02}, SETTINGS(WGS84));
}

static void pole(void **state)
{
    run_worlds((World){.origin = {0, 89.5}, .unit = 0.03, .polar = true}, SETTINGS(WGS84));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(plane),        cmocka_unit_test(integer_grid), cmocka_unit_test(city),
        cmocka_unit_test(antimeridian), cmocka_unit_test(pole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
