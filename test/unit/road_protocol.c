/* A device with the real library, guided by the server's prediction. */
#include "device/cmq_device.h"
#include "engine/guide/guide.h"
#include "support/town.h"

#define DEVIATION 20
#define START (INT64_C(1767225600) * MQ_SECOND)

typedef struct Loop {
    MqEngine *engine;
    MqTable *edges, *cars;
    MqQuery *guide;
    CmqDevice device;
    int reports;
} Loop;

static Loop loop;

static void deliver(void)
{
    MqReader reader = mq_reader(mq_buffer_bytes(&loop.guide->output));

    for (MqLetter letter; mq_letter_read(&reader, &letter);)
        if (!letter.withdraws_all)
            assert_int_equal(
                cmq_device_take(&loop.device, letter.payload.data, letter.payload.size), CMQ_TAKEN);
    mq_buffer_clear(&loop.guide->output);
}

static void open_loop(const char *axis, const char *max_payload)
{
    loop = (Loop){.engine = rig_engine()};
    loop.engine->now = START;
    loop.edges = mq_table_new(loop.engine, 1, SETTINGS("axis", axis, TOWN_COLUMNS, TOWN_COSTS));
    loop.cars = mq_table_new(loop.engine, 2,
                             SETTINGS("axis", axis, TOWN_TRACKED, "timed", "true", "predict",
                                      "true", "deviation", "20"));
    loop.guide = rig_query(
        loop.engine, 1,
        SETTINGS("kind", "guide", "objects", "2", "protocol", "road", "max_payload", max_payload));
}

static void street(int id, double cost, const char *wkt)
{
    town_put_line(loop.edges, id, (TownEdge){{id, id + 1}, {cost, cost}, true}, wkt);
    mq_engine_step(loop.engine, false);
}

/* Returns how far the server's prediction then is from the truth. */
static double tick(int second, TownFix fix)
{
    fix.time = START + second * MQ_SECOND;
    mq_engine_advance(loop.engine, fix.time);
    deliver();
    if (cmq_device_must_report(&loop.device, fix.at.x, fix.at.y, fix.time / 1000)) {
        loop.reports++;
        town_put_fix(loop.cars, 7, fix);
        mq_engine_step(loop.engine, false);
    }
    return mq_space_distance(&loop.cars->space, fix.at,
                             mq_roads_position(loop.cars, 1, fix.time).at);
}

static TownFix on_the_corner_road(double way, double speed)
{
    static const int route[] = {1, 2};

    return (TownFix){.at = {mq_min(way, 500), mq_max(0, way - 500)},
                     .speed = speed,
                     .heading = NAN,
                     .route = route,
                     .route_size = 2};
}

static void lay_the_corner_road(void)
{
    open_loop("0", "1400");
    street(1, 1, "LINESTRING(0 0,500 0)");
    street(2, 1, "LINESTRING(500 0,500 900)");
}

static void silent_until_it_strays(void **state)
{
    lay_the_corner_road();
    for (int second = 0; second <= 80; second++)
        assert_true(tick(second, on_the_corner_road(10.0 * second, 10)) < 1e-6);
    assert_int_equal(loop.reports, 1);
    for (int second = 81; second < 2000; second++) {
        assert_true(tick(second, on_the_corner_road(800, 0)) < DEVIATION);
        assert_int_equal(loop.reports, second < 82 ? 1 : 2);
    }
    rig_finish(loop.engine);
}

static void a_closure_is_sent_to_it(void **state)
{
    lay_the_corner_road();
    for (int second = 0; second <= 100; second++) {
        if (second == 20)
            street(2, -1, "LINESTRING(500 0,500 900)");
        assert_true(tick(second, on_the_corner_road(10.0 * second, 10)) < DEVIATION);
    }
    assert_in_range(loop.reports, 2, 3);
    rig_finish(loop.engine);
}

static void parked_off_the_road_it_is_silent(void **state)
{
    lay_the_corner_road();
    for (int second = 0; second < 100; second++)
        tick(second, (TownFix){.at = {100, 40}, .speed = 0, .heading = NAN});
    assert_int_equal(loop.reports, 1);
    rig_finish(loop.engine);
}

/* The smallest payload holds a few waypoints, so the device must report when they run out. */
static void wandering_over_the_antimeridian(void **state)
{
    static const char *const payloads[] = {"1400", "100"};

    for (int i = 0; i < 2; i++) {
        TownFix fix = {.at = {179.9, 62}, .speed = 9, .heading = 90};
        open_loop("6378137", payloads[i]);
        rig_seed(5);
        for (int second = 0; second < 1500; second++) {
            assert_true(tick(second, fix) < DEVIATION);
            if (rig_below(50) == 0) {
                fix.heading = rig_uniform(60, 120);
                fix.speed = rig_below(5) ? rig_uniform(5, 15) : 0;
            }
            double angle = fix.heading * M_PI / 180;
            fix.at = mq_space_from_local(&loop.cars->space, fix.at,
                                         (MqPoint){fix.speed * sin(angle), fix.speed * cos(angle)});
        }
        assert_true(fix.at.x < 0);
        assert_in_range(loop.reports, 10, 150);
        rig_finish(loop.engine);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(silent_until_it_strays),
        cmocka_unit_test(a_closure_is_sent_to_it),
        cmocka_unit_test(parked_off_the_road_it_is_silent),
        cmocka_unit_test(wandering_over_the_antimeridian),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
