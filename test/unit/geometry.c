/* The hand-written geometry, against GEOS, PROJ and its own slow paths. */
#include <stdio.h>

#include "engine/geom/plane.h"
#include "engine/geom/sketch.h"
#include "engine/geom/sphere.h"
#include "engine/geom/wkb.h"
#include "support/rig.h"

static MqSpace earth(void)
{
    MqSpace space;

    mq_space_init(&space, 6378137, 1 / 298.257223563);
    return space;
}

static MqShape *star(MqPoint center, double radius, int edges, bool on_grid)
{
    MqOutline outline = {0};

    for (int i = 0; i <= edges; i++) {
        double angle = 2 * M_PI * i / edges, length = radius * rig_uniform(0.5, 1);
        MqPoint vertex = {center.x + length * sin(angle), center.y + length * cos(angle)};
        vertex = on_grid ? (MqPoint){round(vertex.x), round(vertex.y)} : vertex;
        vertex = i < edges ? vertex : outline.points.items[0];
        *mq_vec_push(&rig_account, &outline.points) = vertex;
    }
    *mq_vec_push(&rig_account, &outline.rings) = (MqRing){0, (uint32_t)edges + 1, MQ_RING_SHELL};

    MqShape *shape = mq_shape_new(&rig_account, &outline);
    mq_outline_free(&outline);
    return shape;
}

/* On a grid, many points are on an edge or level with a vertex, and all arithmetic is exact. */
static void points_in_polygons_agree_with_geos(void **state)
{
    int on_edges = 0;

    for (int trial = 0; trial < 60; trial++) {
        MqShape *shape = star((MqPoint){0, 0}, 20, 4 + trial % 20, true);
        for (int i = 0; i < 41 * 41; i++) {
            int row = i / 41;
            MqPoint point = {i % 41 - 20, row - 20};
            double clearance = 100;
            assert_int_equal(mq_plane_locate(shape, point, (MqPoint){1, 1}, &clearance),
                             mq_geos_intersects(shape, (MqGeom){point, NULL}));
            on_edges += clearance < 1e-9;
        }
        mq_shape_release(shape);
    }
    assert_true(on_edges > 1000);
}

static void a_sketch_errs_small_and_never_misplaces(void **state)
{
    int decided = 0;

    for (int trial = 0; trial < 2000; trial++) {
        double radius = pow(10, rig_uniform(-5, 5));
        MqPoint scale = {rig_uniform(0.01, 1e5), 1e5};
        MqShape *shape = star((MqPoint){1e3, -1e3}, radius, 6 + rig_below(123), false);
        for (int i = 0; i < 50; i++) {
            const MqPoint *edge = &shape->points[rig_below((int)shape->point_count - 1)];
            double share = rig_uniform(0, 1), off = radius * pow(10, rig_uniform(-9, 1));
            MqPoint point = {edge[0].x + share * (edge[1].x - edge[0].x) + rig_uniform(-off, off),
                             edge[0].y + share * (edge[1].y - edge[0].y) + rig_uniform(-off, off)};
            bool inside;
            double gap = mq_sketch_locate(shape, point, scale, &inside);
            assert_true(gap <= mq_plane_edge_gap(shape, point, scale, INFINITY));
            assert_true(gap <= 0 || inside == mq_plane_covers(shape, point));
            decided += gap > 0;
        }
        mq_shape_release(shape);
    }
    assert_true(decided > 30000);
}

static MqPoint anywhere(void)
{
    double lon = rig_uniform(-180, 180);
    return (MqPoint){lon, rig_below(4) ? rig_uniform(-90, 90) : rig_uniform(89.9, 90)};
}

static void distances_and_their_bounds_agree_with_proj(void **state)
{
    MqSpace space = earth();

    for (int trial = 0; trial < 50000; trial++) {
        MqPoint a = anywhere(), b;
        double metres = pow(10, rig_uniform(-2, 7.2));
        MqBox boxes[2];

        geod_direct(&space.spheroid, a.y, a.x, rig_uniform(0, 360), metres, &b.y, &b.x, NULL);
        assert_true(fabs(mq_space_distance(&space, a, b) - metres) < 2e-5);

        MqGauge gauge = mq_gauge(&space, (MqGeom){a, NULL});
        double pad = rig_below(2) ? rig_uniform(0, 2) : 0;
        assert_true(mq_gauge_bound(&gauge, mq_box_pad(mq_box_of(b), pad,
                                                      mq_min(pad, 90 - fabs(b.y)))) <= metres);

        int count = mq_space_cover(&space, (MqGeom){a, NULL}, metres, boxes);
        assert_true(mq_box_holds(boxes[0], b) || (count == 2 && mq_box_holds(boxes[1], b)));
    }
}

/* The short cut for one polygon, against the distance to its great circles. */
static void clearance_on_the_globe_errs_small(void **state)
{
    MqSpace space = earth();

    for (int trial = 0; trial < 500; trial++) {
        double radius = pow(10, rig_uniform(-3, 1.2));
        MqPoint center = {rig_uniform(-180, 180), rig_uniform(-60, 60)};
        MqShape *shape = star(center, radius, 4 + rig_below(30), false);
        MqOutline line = {.points = {shape->points, shape->point_count},
                          .rings = {&(MqRing){0, shape->point_count, MQ_RING_LINE}, 1}};
        MqShape *boundary = mq_shape_new(&rig_account, &line);
        for (int i = 0; i < 20; i++) {
            MqPoint at = {center.x + rig_uniform(-radius, radius),
                          center.y + rig_uniform(-radius, radius)};
            MqSubject subject = {{at, NULL}, mq_space_scale(&space, at), 1e7};
            assert_int_equal(
                mq_zone_holds(&space, &(MqZone){.geom = mq_geom_of(shape), .rule = MQ_RULE_NEAR}, 0,
                              &subject),
                mq_sphere_covers(shape, mq_sphere_vector(at)));
            double metres = mq_distance(&space, mq_geom_of(boundary), subject.geom);
            assert_true(subject.clearance <= metres + 1e-4 &&
                        subject.clearance > metres * 0.7 - radius * 3);
        }
        mq_shape_release(shape);
        mq_shape_release(boundary);
    }
}

static void wkb_survives_a_round_trip_and_no_prefix_is_read(void **state)
{
    static const char *const shapes[] = {
        "POINT(1 2)", "MULTIPOINT(1 2, 3 4)", "MULTILINESTRING((0 0, 1 1), (2 2, 3 3, 4 2))",
        "POLYGON((0 0, 9 0, 9 9, 0 0), (5 1, 8 1, 8 4, 5 1))",
        "GEOMETRYCOLLECTION(POINT(1 2), POLYGON((0 0, 9 0, 9 9, 0 0)))"};

    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) {
        MqBuffer given = rig_wkb(shapes[i]), written = {.account = &rig_account};
        MqGeom geom = rig_geom(shapes[i]), unused;

        mq_wkb_write(&written, geom, 0);
        assert_true(mq_bytes_equal(mq_buffer_bytes(&given), mq_buffer_bytes(&written)));
        for (size_t size = 0; size < given.size; size++)
            assert_int_equal(mq_wkb_read(&rig_account, (MqBytes){given.data, size}, &unused),
                             MQ_WKB_MALFORMED);
        mq_geom_release(geom);
        mq_buffer_free(&given);
        mq_buffer_free(&written);
    }
    assert_int_equal(rig_account.bytes, 0);
}

/* Sampling the path finely must find it inside exactly where a pass says so. */
static void passes_agree_with_sampling(void **state)
{
    MqSpace plane;
    MqPasses passes = {0};
    uint32_t repeated = 0;

    mq_space_init(&plane, 0, 0);
    for (int trial = 0; trial < 600; trial++) {
        MqShape *shape = star((MqPoint){0, 0}, 20, 24, true);
        MqZone zone = {mq_geom_of(shape), trial % 2 * 0.7131, NULL,
                       trial % 2 ? MQ_RULE_NEAR : MQ_RULE_TOUCH};
        MqPoint from = {-32, rig_below(41) - 20},
                to = {32, trial % 3 ? rig_below(41) - 20 : from.y};

        mq_zone_passes(&rig_account, &plane, &zone, from, to, &passes);
        for (int i = 1; i < 512; i += 2) {
            double share = i / 512.0;
            MqSubject subject = {
                {{from.x + 64 * share, from.y + (to.y - from.y) * share}, NULL}, {1, 1}, 0};
            bool in_pass = false;
            mq_vec_each (pass, &passes)
                in_pass |= pass->from - 1e-12 <= share && share <= pass->to + 1e-12;
            assert_int_equal(mq_zone_holds(&plane, &zone, 0, &subject), in_pass);
        }
        repeated += passes.count > 1;
        mq_shape_release(shape);
    }
    assert_true(repeated > 50);
    mq_vec_free(&passes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(points_in_polygons_agree_with_geos),
        cmocka_unit_test(a_sketch_errs_small_and_never_misplaces),
        cmocka_unit_test(distances_and_their_bounds_agree_with_proj),
        cmocka_unit_test(clearance_on_the_globe_errs_small),
        cmocka_unit_test(wkb_survives_a_round_trip_and_no_prefix_is_read),
        cmocka_unit_test(passes_agree_with_sampling),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
