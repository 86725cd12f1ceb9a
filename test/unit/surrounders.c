/* Surrounders: known answers, and random worlds against a fresh search and plain ray casting. */
#include <stdio.h>
#include <stdlib.h>

#include "engine/geom/edges.h"
#include "engine/geom/wkb.h"
#include "support/rig.h"

#define OBJECTS 60
#define CENTERS 5
#define STEPS 250
#define MOST_SECTORS 400
#define OPEN (-1)

typedef struct Sector {
    double from, to;
    int64_t object;
} Sector;

typedef struct Result {
    Sector sectors[CENTERS][MOST_SECTORS];
    int counts[CENTERS];
    int events;
} Result;

typedef struct World {
    MqPoint origin;
    double unit; /* coordinates for one step of an object */
    bool grid;
    bool coarse; /* a move is larger than any safe region there */
    /* Set for each seed. */
    MqEngine *engine;
    MqTable *objects, *centers;
    double range, radius;
    bool by_tenant, filtered;
    int population;
} World;

static int compare_sectors(const void *one, const void *other)
{
    const Sector *a = one, *b = other;
    return (a->from > b->from) - (a->from < b->from);
}

static void apply_row(Result *result, const MqRow *row)
{
    int center = row->anchor.size ? (int)mq_id_to_integer(row->anchor) : 0;
    Sector sector = {row->from, row->to, row->has_object ? mq_id_to_integer(row->object) : OPEN};
    Sector *sectors = result->sectors[center];
    int *count = &result->counts[center], i = 0;

    while (i < *count && sectors[i].from != sector.from)
        i++;
    if (row->event == MQ_ENTER) {
        assert_int_equal(i, *count);
        assert_true(*count < MOST_SECTORS);
        sectors[(*count)++] = sector;
    } else {
        assert_true(i < *count && sectors[i].to == sector.to && sectors[i].object == sector.object);
        sectors[i] = sectors[--*count];
        sectors[*count] = (Sector){0};
    }
    result->events++;
}

/* Takes a query's output, after which each centre's sectors must tile the circle, and be maximal.
 */
static void apply(MqQuery *query, Result *result)
{
    MqReader reader = mq_reader(mq_buffer_bytes(&query->output));
    int64_t rows = 0;

    result->events = 0;
    for (MqRow row; mq_row_read(&reader, &row);)
        if (row.event < MQ_LIST_BEGIN)
            apply_row(result, &row);
    mq_buffer_clear(&query->output);
    for (int center = 0; center < CENTERS; center++) {
        Sector *sectors = result->sectors[center];
        int count = result->counts[center];
        qsort(sectors, (size_t)count, sizeof *sectors, compare_sectors);
        for (int i = 0; i < count; i++) {
            assert_true(sectors[i].from == (i ? sectors[i - 1].to : 0));
            assert_true(sectors[i].from < sectors[i].to);
            assert_true(i == 0 || sectors[i].object != sectors[i - 1].object);
        }
        assert_true(count == 0 || sectors[count - 1].to == 2 * M_PI);
        rows += count;
    }
    assert_int_equal(rows, query->row_count);
}

/* Small scenes around a literal centre at the origin. */

typedef struct Scene {
    MqEngine *engine;
    MqTable *table;
    MqQuery *query;
    Result result;
} Scene;

static Scene *scene_new(MqSettings space, const char *center, const char *name, const char *value)
{
    Scene *scene = calloc(1, sizeof *scene);

    scene->engine = rig_engine();
    scene->table = mq_table_new(scene->engine, 1, space);
    scene->query = rig_query(
        scene->engine, 2,
        SETTINGS("kind", "surrounders", "objects", "1", "literal", rig_hex(center), name, value));
    apply(scene->query, &scene->result);
    return scene;
}

static Scene *plane_scene(const char *name, const char *value)
{
    return scene_new(SETTINGS("srid", "0"), "POINT(0 0)", name, value);
}

static void scene_free(Scene *scene)
{
    rig_finish(scene->engine);
    free(scene);
}

/* Ends a step, and gives each sector's object and last azimuth in degrees. */
static const char *look(Scene *scene)
{
    static char text[1000];
    size_t used = 0;

    mq_engine_step(scene->engine, false);
    apply(scene->query, &scene->result);
    for (int i = 0; i < scene->result.counts[0]; i++) {
        Sector sector = scene->result.sectors[0][i];
        used += (size_t)snprintf(text + used, sizeof text - used, "%s%c %.2f", i ? ", " : "",
                                 sector.object == OPEN ? '-' : (char)sector.object,
                                 sector.to / MQ_RADIANS);
    }
    return text;
}

static void put_box(MqTable *table, int id, MqBox box)
{
    char wkt[400];

    (void)snprintf(wkt, sizeof wkt, "POLYGON((%g %g,%g %g,%g %g,%g %g,%g %g))", box.min_x,
                   box.min_y, box.max_x, box.min_y, box.max_x, box.max_y, box.min_x, box.max_y,
                   box.min_x, box.min_y);
    rig_put_wkt(table, id, wkt);
}

static void two_boxes(void **state)
{
    Scene *scene = plane_scene("unused", "");

    assert_string_equal(look(scene), "- 360.00");
    put_box(scene->table, 'A', (MqBox){-1, 1, 1, 2});
    put_box(scene->table, 'B', (MqBox){-10, 5, 10, 6});
    assert_string_equal(look(scene), "A 45.00, B 63.43, - 296.57, B 315.00, A 360.00");
    assert_true(fabs(scene->result.sectors[0][1].to - atan(2)) < 1e-13);
    put_box(scene->table, 'A', (MqBox){-1, -1, 1, 2});
    assert_string_equal(look(scene), "A 360.00");
    rig_delete(scene->table, 'A');
    assert_string_equal(look(scene), "B 63.43, - 296.57, B 360.00");
    scene_free(scene);
}

static void only_net_changes(void **state)
{
    Scene *scene = plane_scene("unused", "");

    rig_put_wkt(scene->table, 'A', "LINESTRING(1 1,1 -1)");
    rig_put_wkt(scene->table, 'B', "LINESTRING(-1 1,-1 -1)");
    assert_string_equal(look(scene), "- 45.00, A 135.00, - 225.00, B 315.00, - 360.00");
    rig_put_wkt(scene->table, 'A', "LINESTRING(3 3,3 -3)");
    look(scene);
    assert_int_equal(scene->result.events, 0);
    rig_put_wkt(scene->table, 'A', "LINESTRING(3 3,3 0)");
    assert_string_equal(look(scene), "- 45.00, A 90.00, - 225.00, B 315.00, - 360.00");
    assert_int_equal(scene->result.events, 4);
    scene_free(scene);
}

static void degenerate_shapes(void **state)
{
    static const char *const cases[][3] = {
        /* B, A, and what is seen. */
        {"LINESTRING(-1 1,1 1)", "LINESTRING(0 1,5 1)", "A 78.69, - 315.00, B 360.00"},
        {"LINESTRING(0 2,2 0)", "LINESTRING(1 1,3 -1)", "B 45.00, A 108.43, - 360.00"},
        {"LINESTRING(0 1,3 3)", "LINESTRING(0 3,1 1)", "B 26.57, A 45.00, - 360.00"},
        {"LINESTRING(1 1,5 5)", "POINT(0 0)", "- 360.00"},
        {"POLYGON((0 1,1 1,0 1,0 1))", "LINESTRING(2 2,2 2)", "B 45.00, - 360.00"},
        {"LINESTRING(-1 -1,3 3)", "LINESTRING(1 0,1 1)", "B 360.00"},
        {"POLYGON((-1 -1,3 -1,0 3,-1 -1))", "LINESTRING(0 0,1 1)", "A 360.00"},
        {"POLYGON((-5 -5,5 -5,5 5,-5 5,-5 -5),(-2 -2,2 -2,2 2,-2 2,-2 -2))", "LINESTRING(1 1,1 -1)",
         "B 45.00, A 135.00, B 360.00"},
        {"POLYGON((0 1,1 1,1 2,0 2,0 1))", "POLYGON((1 1,2 1,2 2,1 2,1 1))",
         "B 45.00, A 63.43, - 360.00"},
        {"LINESTRING(-1 1e-30,1 1e-30)", "LINESTRING(-1 -1e-30,1 -1e-30)",
         "B 90.00, A 270.00, B 360.00"},
        {"LINESTRING(0 1e15,1e15 1e15)", "LINESTRING(1e-9 0,0 -1e-9)",
         "B 45.00, - 90.00, A 180.00, - 360.00"},
    };

    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        Scene *scene = plane_scene("unused", "");
        rig_put_wkt(scene->table, 'B', cases[i][0]);
        look(scene);
        rig_put_wkt(scene->table, 'A', cases[i][1]);
        assert_string_equal(look(scene), cases[i][2]);
        scene_free(scene);
    }
}

static void range_and_radius(void **state)
{
    Scene *scene = plane_scene("max_distance", "2");

    rig_put_wkt(scene->table, 'A', "LINESTRING(-9 1,9 1)");
    rig_put_wkt(scene->table, 'B', "LINESTRING(-9 -2,9 -2)");
    assert_string_equal(look(scene), "A 60.00, - 300.00, A 360.00");
    scene_free(scene);

    scene = plane_scene("object_radius", "1");
    rig_put(scene->table, 'A', (MqPoint){2, 0});
    rig_put_wkt(scene->table, 'B', "MULTIPOINT(9 0,0 -2)");
    assert_string_equal(look(scene), "- 60.00, A 120.00, - 150.00, B 210.00, - 360.00");
    rig_put(scene->table, 'A', (MqPoint){1, 0});
    assert_string_equal(look(scene), "A 360.00");
    scene_free(scene);
}

static void shaped_center(void **state)
{
    Scene *scene = scene_new(SETTINGS("srid", "0"), "POLYGON((4 4,6 4,6 6,4 6,4 4))", "unused", "");

    rig_put_wkt(scene->table, 'A', "LINESTRING(5 8,8 5)");
    assert_string_equal(look(scene), "A 90.00, - 360.00");
    scene_free(scene);
}

static void far_side_of_the_globe(void **state)
{
    Scene *scene = scene_new(SETTINGS(WGS84), "POINT(0 0)", "unused", "");

    rig_put_wkt(scene->table, 'A', "POLYGON((170 -10,-170 -10,-170 10,170 10,170 -10))");
    assert_string_equal(look(scene), "- 360.00");
    rig_put_wkt(scene->table, 'B', "LINESTRING(0 60,60 0)");
    assert_string_equal(look(scene), "B 90.00, - 360.00");
    scene_free(scene);
}

/* Random worlds. */

static MqPoint around(const World *world, MqPoint center, double steps)
{
    double span = steps * world->unit, x = center.x + rig_uniform(-span, span);
    MqPoint point = {x, center.y + rig_uniform(-span, span)};

    if (world->grid)
        return (MqPoint){round(point.x), round(point.y)};
    if (!world->objects->space.round)
        return point;
    if (center.y > 89)
        point.x += rig_uniform(-steps, steps) * 7;
    return (MqPoint){remainder(point.x, 360), mq_min(point.y, 89.9999)};
}

/* A line, a polygon that may cross itself, or a rectangle; some have enough edges for a tree. */
static void random_wkt(const World *world, MqPoint at, char *wkt, size_t size)
{
    int form = rig_below(3), count = form == 2 ? 4 : 2 + form + rig_below(rig_below(8) ? 3 : 20);
    MqPoint far = around(world, at, 4), corners[] = {at, {far.x, at.y}, far, {at.x, far.y}};
    size_t used = (size_t)snprintf(wkt, size, form ? "POLYGON((" : "LINESTRING(");

    for (int i = 0; i < count + (form > 0); i++) {
        MqPoint point = i % count == 0 ? at : form == 2 ? corners[i] : around(world, at, 4);
        used += (size_t)snprintf(wkt + used, size - used, "%s%.17g %.17g", i ? "," : "", point.x,
                                 point.y);
    }
    (void)snprintf(wkt + used, size - used, form ? "))" : ")");
}

/* The tenant is column 1, and the rig's filter reads the last byte. */
static void put(const World *world, MqTable *table, int id, MqPoint at, bool keep_values)
{
    MqBuffer values = {.account = &rig_account}, wkb = values;
    MqSlot slot = rig_slot(table, id);
    bool is_point = table != world->objects || id == 1 || (world->radius > 0 && id % 8 > 0);
    char wkt[2000];

    if (slot && keep_values) {
        MqBytes same = mq_object_values(table, slot);
        mq_put(&values, same.data, same.size);
    } else {
        mq_values_put(&values, 1, (MqBytes){&(char){(char)rig_below(2)}, 1});
        mq_values_put(&values, 2, (MqBytes){rig_below(4) ? "\2" : "\1", 1});
    }
    if (!is_point) {
        random_wkt(world, at, wkt, sizeof wkt);
        wkb = rig_wkb(wkt);
    }
    rig_put_fix(table, id,
                (MqFix){.form = is_point ? MQ_FORM_POINT : MQ_FORM_WKB,
                        .point = at,
                        .wkb = mq_buffer_bytes(&wkb),
                        .values = mq_buffer_bytes(&values)});
    mq_buffer_free(&values);
    mq_buffer_free(&wkb);
}

static void disturb(const World *world, MqTable *table, int id)
{
    MqSlot slot = rig_slot(table, id);
    int dice = rig_below(60);

    if (dice < 3)
        rig_delete(table, id);
    else if (!slot || dice < 8)
        put(world, table, id, around(world, world->origin, dice == 3 ? 200 : 20), false);
    else
        put(world, table, id, around(world, mq_object(table, slot)->at, 1), dice > 10);
}

static bool qualifies(const World *world, MqSlot center, MqSlot object)
{
    if (!object)
        return false;

    MqBytes values = mq_object_values(world->objects, object);
    if (world->filtered && values.data[values.size - 1] % 2)
        return false;
    return !world->by_tenant || mq_object_values(world->centers, center).data[5] == values.data[5];
}

typedef struct Ray {
    const MqSpace *space;
    MqPoint center;
    double azimuth;
} Ray;

/* How far to the right of a ray a point is, and how far along it. */
static MqPoint beside(const Ray *ray, MqPoint point)
{
    MqPoint p = mq_space_to_local(ray->space, ray->center, point);
    double sine = sin(ray->azimuth), cosine = cos(ray->azimuth);

    return (MqPoint){p.x * cosine - p.y * sine, p.x * sine + p.y * cosine};
}

/* On the globe this closes in on the great circle itself, which tests the map's stated error. */
static double edge_hit(const Ray *ray, MqPoint a, MqPoint b, MqPoint p, MqPoint q)
{
    if ((p.x < 0) == (q.x < 0))
        return INFINITY;
    while (ray->space->round && hypot(p.x - q.x, p.y - q.y) > 1) {
        MqPoint middle = mq_sphere_lon_lat(mq_vec3_add(mq_sphere_vector(a), mq_sphere_vector(b)));
        MqPoint m = beside(ray, middle);
        bool replaces_a = (m.x < 0) == (p.x < 0);
        *(replaces_a ? &a : &b) = middle;
        *(replaces_a ? &p : &q) = m;
    }

    double along = p.y + (q.y - p.y) * p.x / (p.x - q.x);
    return along >= 0 ? along : INFINITY;
}

static double hit(const Ray *ray, MqGeom geom, double radius)
{
    MqPoint p = beside(ray, geom.at);
    double least = INFINITY;

    if (!geom.shape) {
        if (radius == 0 || hypot(p.x, p.y) <= radius + 1e-9)
            return radius > 0 ? 0 : INFINITY;
        return fabs(p.x) < radius && p.y > 0 ? p.y - sqrt(radius * radius - p.x * p.x) : INFINITY;
    }

    MqBox box = geom.shape->box;
    if (box.min_x == box.max_x && box.min_y == box.max_y && !geom.shape->has_area)
        return INFINITY;
    if (mq_distance(ray->space, (MqGeom){ray->center, NULL}, geom) < 1e-12)
        return 0;
    for (uint32_t i = 1; i < geom.shape->point_count; i++) {
        MqPoint q = beside(ray, geom.shape->points[i]);
        least =
            mq_min(least, edge_hit(ray, geom.shape->points[i - 1], geom.shape->points[i], p, q));
        p = q;
    }
    return least;
}

/* No object may be met surely before the sector's, and in the plane none at once with a lower id.
 */
static void check_ray(const World *world, MqSlot center, const Sector *sector)
{
    const MqTable *table = world->objects;
    Ray ray = {&table->space, mq_object(world->centers, center)->at,
               sector->from + (sector->to - sector->from) * rig_uniform(0.01, 0.99)};
    double own = world->range, noise = table->space.round ? 1e-3 : 1e-7;

    if (sector->object != OPEN) {
        MqSlot slot = rig_slot(table, sector->object);
        assert_true(qualifies(world, center, slot));
        own = hit(&ray, mq_object_geom(table, slot), world->radius);
        assert_true(own < INFINITY && own <= world->range + noise);
    }
    for (int id = 0; id < OBJECTS; id++) {
        MqSlot slot = rig_slot(table, id);
        if (id == sector->object || !qualifies(world, center, slot))
            continue;

        /* Seen near its rim, a disc's chords lie deeper along the ray than they do square on. */
        MqGeom geom = mq_object_geom(table, slot);
        double other = hit(&ray, geom, world->radius * 0.995);
        assert_true(other == INFINITY || other * (1 + 1e-8) + noise > own);
        if (world->grid && geom.shape && id < sector->object)
            assert_true(other > own + 1e-11);
    }
}

static MqQuery *watch(const World *world, int id, const char *name, const char *value)
{
    const char *match = world->by_tenant ? "1" : "0";
    char range[32], radius[32];

    (void)snprintf(range, sizeof range, "%.17g", world->range);
    (void)snprintf(radius, sizeof radius, "%.17g", world->radius);
    return rig_query(world->engine, id,
                     SETTINGS("kind", "surrounders", "objects", "1", "anchors", "2", "max_distance",
                              range, "object_radius", radius, "match_key", match,
                              "anchor_match_key", match, world->filtered ? "filter" : "unused",
                              "on", name, value));
}

static void copy_rows(const MqTable *from, MqTable *to)
{
    for (int id = OBJECTS; id-- > 0;) {
        MqSlot slot = rig_slot(from, id);
        if (!slot)
            continue;

        MqBuffer wkb = {.account = &rig_account};
        mq_wkb_write(&wkb, mq_object_geom(from, slot), 0);
        rig_put_fix(to, id,
                    (MqFix){.form = MQ_FORM_WKB,
                            .wkb = mq_buffer_bytes(&wkb),
                            .values = mq_object_values(from, slot)});
        mq_buffer_free(&wkb);
    }
}

/* A new engine, filled in another order, must give the very same bits. */
static void check_fresh(const World *world, MqSettings space, const Result *result)
{
    Result *fresh = calloc(1, sizeof *fresh);
    World copy = *world;

    copy.engine = rig_engine();
    copy.objects = mq_table_new(copy.engine, 1, space);
    copy.centers = mq_table_new(copy.engine, 2, space);
    copy_rows(world->objects, copy.objects);
    copy_rows(world->centers, copy.centers);
    mq_engine_step(copy.engine, false);
    apply(watch(&copy, 3, "unused", ""), fresh);
    assert_memory_equal(fresh->sectors, result->sectors, sizeof fresh->sectors);
    rig_finish(copy.engine);
    free(fresh);
}

/* Moves an object to the rim of its safe region, where no result may change. */
static void check_region(const World *world, MqQuery *query)
{
    int id = rig_below(OBJECTS);
    MqSlot slot = rig_slot(world->objects, id);
    MqRegion region = slot ? mq_object(world->objects, slot)->region : (MqRegion){0};
    double angle = rig_uniform(0, 2 * M_PI);

    if (region.radius == 0)
        return;
    put(world, world->objects, id,
        mq_space_from_local(&world->objects->space, region.center,
                            (MqPoint){region.radius * sin(angle), region.radius * cos(angle)}),
        true);
    mq_engine_step(world->engine, false);
    assert_int_equal(query->output.size, 0);
}

static void check(const World *world, MqSettings space, const Result *result, bool with_rays)
{
    check_fresh(world, space, result);
    for (int id = 0; with_rays && id < CENTERS; id++) {
        MqSlot center = rig_slot(world->centers, id);
        assert_int_equal(center != 0, result->counts[id] > 0);
        for (int i = 0; i < result->counts[id]; i++)
            check_ray(world, center, &result->sectors[id][i]);
    }
}

static int64_t run_world(World world, MqSettings space, int seed)
{
    static const char *const variants[][2] = {
        {"unused", ""},       {"coverage", "0.9"},   {"cover", "circle"},    {"coverage", "0"},
        {"partial", "false"}, {"one_index", "true"}, {"cover", "everywhere"}};
    Result *result = calloc(1, sizeof *result);

    rig_seed((uint64_t)seed);
    world.engine = rig_engine();
    world.objects = mq_table_new(world.engine, 1, space);
    world.centers = mq_table_new(world.engine, 2, space);

    double metres = world.unit * (world.objects->space.round ? 111000 : 1);
    world.radius = seed % 2 ? 0 : 2 * metres;
    world.range = seed % 3 ? INFINITY : 13 * metres;
    world.by_tenant = rig_below(4) == 0;
    world.filtered = rig_below(4) == 0;
    world.population = rig_below(3) ? OBJECTS : 12;

    const char *const *variant = variants[seed % 7];
    MqQuery *query = watch(&world, 3, variant[0], variant[1]);
    for (int step = 0; step < STEPS; step++) {
        bool merge = rig_below(4) == 0;
        for (int n = rig_below(step % 25 ? 4 : 200); n >= 0; n--)
            disturb(&world, world.objects, rig_below(world.population));
        if (step < 10 || rig_below(8) == 0)
            disturb(&world, world.centers, rig_below(CENTERS));
        mq_engine_step(world.engine, merge);
        apply(query, result);
        if (!merge && step % 5 == 0)
            check(&world, space, result, step % 50 == 0);
        for (int i = 0; !merge && i < 3; i++)
            check_region(&world, query);
    }

    int64_t hits = world.objects->counters.safe_region_hits;
    free(result);
    rig_finish(world.engine);
    return hits;
}

/* CMQ_SEEDS makes a longer run. */
static void run_worlds(World world, MqSettings space, int seeds)
{
    const char *wanted = getenv("CMQ_SEEDS");
    int64_t hits = 0;

    for (int seed = 1; seed <= (wanted ? strtol(wanted, NULL, 10) : seeds); seed++)
        hits += run_world(world, space, seed);
    assert_true(hits > 20 || world.coarse);
}

static void plane(void **state)
{
    run_worlds((World){.origin = {5e5, 4e6}, .unit = 3}, SETTINGS("srid", "0"), 14);
}

static void integer_grid(void **state)
{
    run_worlds((World){.unit = 1, .grid = true}, SETTINGS("srid", "0"), 21);
}

static void city(void **state)
{
    run_worlds((World){.origin = {10, 60}, .unit = 2e-4}, SETTINGS(WGS84), 4);
}

static void antimeridian(void **state)
{
    run_worlds((World){.origin = {180, -17}, .unit = 0.01}, SETTINGS(WGS84), 3);
}

static void continent(void **state)
{
    run_worlds((World){.origin = {-100, 35}, .unit = 0.1, .coarse = true}, SETTINGS(WGS84), 2);
}

static void pole(void **state)
{
    run_worlds((World){.origin = {0, 89.99}, .unit = 4e-4, .coarse = true}, SETTINGS(WGS84), 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_boxes),
        cmocka_unit_test(only_net_changes),
        cmocka_unit_test(degenerate_shapes),
        cmocka_unit_test(range_and_radius),
        cmocka_unit_test(shaped_center),
        cmocka_unit_test(far_side_of_the_globe),
        cmocka_unit_test(plane),
        cmocka_unit_test(integer_grid),
        cmocka_unit_test(city),
        cmocka_unit_test(antimeridian),
        cmocka_unit_test(continent),
        cmocka_unit_test(pole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
