/* Small networks whose right answers can be worked out by hand. */
#include <stdio.h>
#include <stdlib.h>

#include "engine/roads/along.h"
#include "engine/roads/lookout.h"
#include "support/town.h"

typedef struct Stage {
    MqEngine *engine;
    MqTable *edges, *cars;
    MqQuery *query;
} Stage;

static Stage stage;

static int open_stage(void **state)
{
    stage = (Stage){.engine = rig_engine()};
    stage.edges = mq_table_new(stage.engine, 1, SETTINGS(TOWN_COLUMNS, TOWN_COSTS));
    return 0;
}

static int close_stage(void **state)
{
    rig_finish(stage.engine);
    return 0;
}

static void track_cars(const char *predict)
{
    stage.cars =
        mq_table_new(stage.engine, 2, SETTINGS(TOWN_TRACKED, "timed", "true", "predict", predict));
}

static void street(int id, int source, int target, double cost, const char *points)
{
    char wkt[200];

    (void)snprintf(wkt, sizeof wkt, "LINESTRING(%s)", points);
    town_put_line(stage.edges, id, (TownEdge){{source, target}, {cost, cost}, true}, wkt);
    mq_engine_step(stage.engine, false);
}

static void wait_until(double seconds)
{
    mq_engine_advance(stage.engine, (MqTime)(seconds * MQ_SECOND));
}

static void report(int id, double seconds, TownFix fix)
{
    fix.time = (MqTime)(seconds * MQ_SECOND);
    if (fix.time > stage.engine->now)
        wait_until(seconds);
    town_put_fix(stage.cars, id, fix);
    mq_engine_step(stage.engine, false);
}

static void watch_fence(const char *more, const char *value)
{
    stage.query = rig_query(stage.engine, 1,
                            SETTINGS("kind", "within", "objects", "2", more, value, "literal",
                                     rig_hex("POLYGON((200 -9,300 -9,300 99,200 99,200 -9))")));
}

/* The output, such as "enter 20 at 200, 20..30": times in seconds, and the x of each event. */
static const char *timeline(void)
{
    static char text[1000];
    MqReader reader = mq_reader(mq_buffer_bytes(&stage.query->output));
    char *end = text;

    *end = '\0';
    for (MqRow row; mq_row_read_any(&reader, &row);) {
        double at = (double)row.reason.at / MQ_SECOND, x = 0;
        const char *comma = end > text ? ", " : "";
        if (row.has_object)
            memcpy(&x, row.geom.data, sizeof x);
        if (row.event == MQ_FORECAST)
            end += snprintf(end, 60, "%s%g..%g", comma, at,
                            row.until == MQ_NEVER ? INFINITY : (double)row.until / MQ_SECOND);
        else if (row.event == MQ_UNFORECAST)
            end += snprintf(end, 60, "%sclear", comma);
        else if (row.event < MQ_LIST_BEGIN)
            end += snprintf(end, 60, "%s%s %g at %g", comma, mq_event_name(row.event), at, x);
    }
    mq_buffer_clear(&stage.query->output);
    return text;
}

static int matched(int id)
{
    const MqTrace *trace = mq_trace(stage.cars->roads->traffic, rig_slot(stage.cars, id));
    return town_edge_id(stage.edges, mq_link_edge(trace->link));
}

static void straight_road(const char *more, const char *value)
{
    street(1, 1, 2, 1, "0 0,1000 0");
    track_cars("true");
    watch_fence(more, value);
    report(7, 0, (TownFix){.speed = 10, .heading = NAN});
}

static void forecast_and_crossings(void **state)
{
    straight_road("forecast", "60");
    assert_string_equal(timeline(), "20..30");
    wait_until(30);
    assert_string_equal(timeline(), "enter 20 at 200");
    wait_until(500);
    assert_string_equal(timeline(), "clear, exit 30 at 300");
    assert_true(mq_roads_position(stage.cars, 1, stage.engine->now).at.x == 1000);
    assert_int_equal(mq_engine_next_due(stage.engine), MQ_NEVER);
}

static void a_period_comes_into_the_forecast(void **state)
{
    straight_road("forecast", "5");
    wait_until(14.9);
    assert_string_equal(timeline(), "");
    wait_until(15);
    assert_string_equal(timeline(), "20..30");
}

static void a_new_speed_only_adjusts(void **state)
{
    straight_road("forecast", "60");
    const MqLookoutWork *work = &stage.cars->roads->lookout->work;
    MqLookoutWork before = *work;

    report(7, 10, (TownFix){.at = {90, 0}, .speed = 5, .heading = 90});
    assert_string_equal(timeline(), "20..30, clear, 32..52");
    report(7, 40, (TownFix){.at = {250, 0}, .speed = 0, .heading = 90});
    assert_string_equal(timeline(), "enter 32 at 200, clear, 32..inf");
    assert_int_equal(work->adjustments, before.adjustments + 2);
    assert_int_equal(work->searches + work->candidates, before.searches + before.candidates);
}

/* All cars but the last stay far inside each other's circles, whatever their speeds. */
static void a_new_speed_leaves_sure_pairs_alone(void **state)
{
    street(1, 1, 2, 1, "0 0,200 0");
    street(2, 3, 4, 1, "0 100,200 100");
    street(3, 5, 6, 1, "1000 0,1200 0");
    track_cars("true");
    for (int id = 1; id <= 6; id++)
        report(id, 0, (TownFix){.at = {id / 2.0, 100}, .speed = 10, .heading = 90});
    report(7, 0, (TownFix){.speed = 10, .heading = 90});
    report(8, 0, (TownFix){.at = {1150, 0}, .speed = 0, .heading = 90});
    stage.query =
        rig_query(stage.engine, 1,
                  SETTINGS("kind", "near", "objects", "2", "anchors", "2", "distance", "1000"));
    timeline();

    const MqLookoutWork *work = &stage.cars->roads->lookout->work;
    uint64_t before = work->candidates;
    report(7, 10, (TownFix){.at = {50, 0}, .speed = 20, .heading = 90});
    assert_int_equal(work->candidates, before + 2); /* car 8, as object and as centre */
    wait_until(14.9);
    assert_int_equal(stage.query->row_count, 7 * 6);
    wait_until(15);
    assert_int_equal(stage.query->row_count, 7 * 6 + 2);
}

static void a_slower_car_meets_the_fence_again(void **state)
{
    straight_road("dwell", "0");
    wait_until(31);
    report(7, 31, (TownFix){.at = {190, 0}, .speed = 5, .heading = 90});
    wait_until(100);
    assert_string_equal(timeline(),
                        "enter 20 at 200, exit 30 at 300, enter 33 at 200, exit 53 at 300");
}

static void a_fence_drawn_while_it_rests_is_met(void **state)
{
    street(1, 1, 2, 1, "0 0,1000 0");
    track_cars("true");
    MqTable *fences = mq_table_new(stage.engine, 3, SETTINGS("srid", "0"));
    stage.query =
        rig_query(stage.engine, 1, SETTINGS("kind", "within", "objects", "2", "anchors", "3"));
    report(7, 0, (TownFix){.speed = 10, .heading = 90});
    report(7, 1, (TownFix){.at = {10, 0}, .speed = 0, .heading = 90});
    rig_put_wkt(fences, 1, "LINESTRING(210 -5,210 5)");
    mq_engine_step(stage.engine, false);
    report(7, 2, (TownFix){.at = {10, 0}, .speed = 10, .heading = 90});
    wait_until(100);
    assert_string_equal(timeline(), "enter 22 at 210, exit 22 at 210");
}

static void a_late_fix_repeats_no_event(void **state)
{
    straight_road("dwell", "5");
    wait_until(21);
    report(7, 19, (TownFix){.at = {188, 0}, .speed = 10, .heading = 90});
    wait_until(100);
    assert_string_equal(timeline(), "enter 20 at 200, dwell 25 at 248, exit 30.2 at 300");
}

static void margin_delays_the_exit(void **state)
{
    straight_road("margin", "25");
    wait_until(100);
    assert_string_equal(timeline(), "enter 20 at 200, exit 32.5 at 325");
}

static void a_crawl_along_the_margin_ends(void **state)
{
    street(1, 1, 2, 1, "0 0,250 0,250 -34,290 -34");
    track_cars("true");
    watch_fence("margin", "25");
    report(7, 0, (TownFix){.at = {240, 0}, .speed = 1e-9, .heading = 90});
    assert_string_equal(timeline(), "enter 0 at 240");
}

static void debounce_keeps_the_computed_time(void **state)
{
    straight_road("debounce", "4");
    wait_until(23.9);
    assert_string_equal(timeline(), "");
    wait_until(100);
    assert_string_equal(timeline(), "enter 20 at 200, exit 30 at 300");
}

static void a_route_enters_twice_until_it_is_closed(void **state)
{
    street(1, 1, 2, 1, "0 0,400 0");
    street(2, 3, 2, 1, "400 50,400 0");
    street(3, 3, 4, 1, "400 50,0 50");
    track_cars("true");
    watch_fence("forecast", "600");
    report(7, 0,
           (TownFix){.speed = 10, .heading = NAN, .route = (int[]){1, 2, 3}, .route_size = 3});
    assert_string_equal(timeline(), "20..30, 55..65");
    wait_until(41);
    timeline();
    street(3, 3, 4, -1, "400 50,0 50");
    assert_string_equal(timeline(), "clear");

    /* It waits at the closed road, and goes on from there. */
    wait_until(100);
    street(3, 3, 4, 1, "400 50,0 50");
    assert_string_equal(timeline(), "110..120");
}

static void far_from_roads_it_keeps_its_heading(void **state)
{
    street(1, 1, 2, 1, "0 -500,1000 -500");
    track_cars("true");
    watch_fence("dwell", "0");
    report(7, 0, (TownFix){.at = {-1000, 0}, .speed = NAN, .heading = NAN});
    report(7, 10, (TownFix){.at = {-980, 0}, .speed = NAN, .heading = 511});
    assert_int_equal(matched(7), -1);
    wait_until(1e7);
    assert_string_equal(timeline(), "enter 600 at 200, exit 650 at 300");
}

static void noise_flips_no_street(void **state)
{
    street(1, 1, 2, 1, "0 0,500 0");
    street(2, 3, 4, 1, "0 12,500 12");
    street(3, 5, 6, 1, "100 -200,100 200");
    track_cars("false");
    for (int second = 0; second < 20; second++) {
        double north = second == 10 ? 4 : second % 5 == 3 ? 8 : -1;
        report(7, second,
               (TownFix){.at = {second * 10.0 + 0.5, north}, .speed = NAN, .heading = NAN});
        assert_int_equal(matched(7), 1);
    }
    /* But evidence that lasts does. */
    for (int second = 20; second < 32; second++)
        report(7, second, (TownFix){.at = {second * 10.0, 12.5}, .speed = NAN, .heading = NAN});
    assert_int_equal(matched(7), 2);
}

static void a_fix_counts_once(void **state)
{
    street(1, 1, 2, 1, "0 0,500 0");
    street(2, 3, 4, 1, "0 12,500 12");
    track_cars("false");
    report(7, 0, (TownFix){.at = {90, -1}, .speed = NAN, .heading = NAN});
    for (char flag = 0; flag < 30; flag++)
        report(7, 1, (TownFix){.at = {100, 9}, .speed = NAN, .heading = NAN, .flag = flag});
    assert_int_equal(matched(7), 1);
}

static bool goes_forward(int id)
{
    const MqTrace *trace = mq_trace(stage.cars->roads->traffic, rig_slot(stage.cars, id));
    return mq_link_end(trace->link) == MQ_SOURCE;
}

static void a_walker_turns_round(void **state)
{
    street(1, 1, 2, 1, "0 0,500 0");
    track_cars("false");
    for (int second = 0; second <= 120; second++) {
        double x = 200 - 1.5 * abs(second - 60);
        report(7, second, (TownFix){.at = {x, 0}, .speed = NAN, .heading = NAN});
        report(8, second, (TownFix){.at = {x, 2}, .speed = NAN, .heading = NAN});
        if (second % 60 == 0) {
            assert_int_equal(goes_forward(7), second <= 60);
            assert_int_equal(goes_forward(8), second <= 60);
        }
    }
}

/* The route ends close to where it began, at a junction that a side street reaches at once. */
static void a_round_trip_ends_on_its_route(void **state)
{
    TownFix fix = {.speed = 10, .heading = NAN, .route = (int[]){1, 2}, .route_size = 2};

    street(1, 1, 2, 1, "0 0,200 0");
    street(2, 2, 3, 1, "200 0,200 20,0 20");
    street(3, 3, 1, 1, "0 20,0 0");
    track_cars("true");
    report(7, 0, fix);
    fix.at = (MqPoint){0, 20};
    report(7, 45, fix);
    assert_int_equal(matched(7), 2);
}

/* The fix just past the fork is as near to one branch as to the other. */
static int branch_taken(int id)
{
    for (int second = 0; second <= 10; second++)
        report(id, 20 * id + second,
               (TownFix){
                   .at = {second * 10.0 + 8, second < 10 ? 1 : 0}, .speed = NAN, .heading = NAN});
    return matched(id);
}

static void a_fork_is_taken_towards_more_roads(void **state)
{
    street(1, 1, 2, 1, "0 0,100 0");
    street(2, 2, 3, 1, "100 0,200 20");
    street(3, 2, 4, 1, "100 0,200 -20");
    street(4, 3, 5, 1, "200 20,300 20");
    street(5, 4, 6, 1, "200 -20,300 -20");
    street(6, 6, 7, 1, "300 -20,400 -20");
    track_cars("false");
    assert_int_equal(branch_taken(1), 3);
    street(5, 4, 6, -1, "200 -20,300 -20");
    assert_int_equal(branch_taken(2), 2);
}

static void a_redrawn_road_turns_no_car(void **state)
{
    street(1, 1, 2, 1, "0 0,1000 0");
    track_cars("true");
    report(7, 0, (TownFix){.at = {600, 1}, .speed = NAN, .heading = NAN});
    report(7, 5, (TownFix){.at = {550, 1}, .speed = NAN, .heading = NAN});
    street(1, 1, 2, 1, "0 0,1000 0,1000 10");
    assert_float_equal(mq_roads_position(stage.cars, 1, 10 * MQ_SECOND).at.x, 500, 1e-6);
}

static void a_fix_past_a_dead_end_is_matched(void **state)
{
    street(1, 1, 2, 1, "0 0,500 0");
    stage.cars = mq_table_new(stage.engine, 2, SETTINGS(TOWN_TRACKED, "gps_error", "0.1"));
    report(7, 0, (TownFix){.at = {549, 1}, .speed = NAN, .heading = NAN});
    assert_int_equal(matched(7), 1);
    report(7, 1, (TownFix){.at = {551, 1}, .speed = NAN, .heading = NAN});
    assert_int_equal(matched(7), -1);
}

static void heading_picks_the_carriageway(void **state)
{
    town_put_line(stage.edges, 1, (TownEdge){{1, 2}, {1, -1}, true}, "LINESTRING(0 0,500 0)");
    town_put_line(stage.edges, 2, (TownEdge){{3, 4}, {1, -1}, true}, "LINESTRING(500 8,0 8)");
    track_cars("false");
    report(7, 0, (TownFix){.at = {100, 6}, .speed = 10, .heading = 85});
    report(8, 0, (TownFix){.at = {100, 2}, .speed = 10, .heading = 265});
    assert_int_equal(matched(7), 1);
    assert_int_equal(matched(8), 2);
}

static void broken_edges_are_rejected(void **state)
{
    TownEdge good = {{1, 2}, {1, 1}, true};

    street(1, 1, 2, 1, "0 0,9 0");
    town_put_line(stage.edges, 1, (TownEdge){{1, -1}, {1, 1}, true}, "LINESTRING(0 0,9 0)");
    town_put_line(stage.edges, 2, (TownEdge){{1, 2}, {NAN, 1}, true}, "LINESTRING(0 0,9 0)");
    town_put_line(stage.edges, 3, good, "POINT(0 0)");
    town_put_line(stage.edges, 4, good, "MULTILINESTRING((0 0,1 0),(2 0,3 0))");
    town_put_line(stage.edges, 5, good, "LINESTRING EMPTY");
    town_put_line(stage.edges, 6, good, "MULTILINESTRING((0 0,1 0))");
    town_put_line(stage.edges, 7, good, "LINESTRING(5 5,5 5)");
    mq_engine_step(stage.engine, false);
    assert_int_equal(rig_rejections, 5);
    assert_int_equal(stage.edges->roads->network->ids.count, 2);
}

static void the_river_is_in_the_way(void **state)
{
    street(1, 1, 2, 2000, "0 0,2000 0");
    street(2, 2, 3, 50, "2000 0,2000 50");
    street(3, 3, 4, 2000, "2000 50,0 50");
    track_cars("false");
    report(1, 0, (TownFix){.at = {0, 50}, .speed = NAN, .heading = NAN});
    report(2, 0, (TownFix){.at = {400, 0}, .speed = NAN, .heading = NAN});
    stage.query = rig_query(stage.engine, 1,
                            SETTINGS("kind", "nearest", "k", "1", "along", "town", "objects", "2",
                                     "literal", rig_hex("POINT(0 0)")));
    assert_string_equal(rig_events(stage.query), "enter 0 2");

    uint64_t searches = stage.cars->roads->reaches->searches;
    report(1, 1, (TownFix){.at = {300, 0}, .speed = NAN, .heading = NAN});
    report(1, 2, (TownFix){.at = {10, 50}, .speed = NAN, .heading = NAN});
    rig_delete(stage.cars, 2);
    mq_engine_step(stage.engine, false);
    assert_string_equal(rig_events(stage.query),
                        "exit 0 2, enter 0 1, exit 0 1, enter 0 2, exit 0 2, enter 0 1");
    assert_int_equal(stage.cars->roads->reaches->searches, searches);

    street(2, 2, 3, -1, "2000 0,2000 50");
    assert_string_equal(rig_events(stage.query), "exit 0 1");
    mq_table_truncate(stage.edges);
    mq_engine_step(stage.engine, false);
    assert_int_equal(matched(1), -1);
    street(9, 1, 4, 50, "0 0,0 50");
    assert_string_equal(rig_events(stage.query), "enter 0 1");
}

static void a_centre_that_loses_its_match_takes_the_nearest_edge(void **state)
{
    street(1, 1, 2, 1, "0 0,500 0");
    street(2, 3, 4, 1, "0 12,500 12");
    track_cars("false");
    report(1, 0, (TownFix){.at = {0, 0}, .speed = NAN, .heading = NAN});
    report(2, 0, (TownFix){.at = {0, 12}, .speed = NAN, .heading = NAN});

    MqTable *riders = mq_table_new(stage.engine, 3, SETTINGS("network_id", "1"));
    rig_put(riders, 5, (MqPoint){100, -1});
    mq_engine_step(stage.engine, false);
    rig_put(riders, 5, (MqPoint){100, 8});
    mq_engine_step(stage.engine, false);
    stage.query = rig_query(
        stage.engine, 1,
        SETTINGS("kind", "nearest", "k", "1", "along", "town", "objects", "2", "anchors", "3"));
    assert_string_equal(rig_events(stage.query), "enter 5 1");
    mq_table_configure(riders, SETTINGS("srid", "0"));
    mq_engine_settle(stage.engine);
    assert_string_equal(rig_events(stage.query), "exit 5 1, enter 5 2");
    assert_null(mq_roads_traffic(riders));
}

#define ALONG(distance)                                                                            \
    SETTINGS("kind", "near", "along", "town", "objects", "2", "anchors", "3", "distance", distance)

/* The wide query has as few pairs as the narrow one, but 400 edges in reach of each centre. */
static void a_wide_reach_counts_against_the_limit(void **state)
{
    char points[50];

    for (int id = 1; id <= 400; id++) {
        (void)snprintf(points, sizeof points, "%d 0,%d 0", 10 * id, 10 * id + 10);
        street(id, id, id + 1, 1, points);
    }
    track_cars("false");

    MqTable *riders = mq_table_new(stage.engine, 3, SETTINGS("srid", "0"));
    MqQuery *narrow = rig_query(stage.engine, 1, ALONG("1"));
    MqQuery *wide = rig_query(stage.engine, 2, ALONG("1000"));
    size_t limit = mq_allocated + 2000000;
    mq_budget_set(stage.engine, limit);
    for (int id = 1; id <= 400; id++)
        rig_put(riders, id, (MqPoint){10 * id + 5, 0});
    mq_engine_step(stage.engine, false);
    assert_non_null(strstr(wide->failure, "its largest query"));
    assert_null(narrow->failure);
    mq_query_free(wide);
    assert_true(mq_allocated < limit - 1000000);
    report(7, 0, (TownFix){.at = {52, 0}, .speed = NAN, .heading = NAN});
    assert_string_equal(rig_events(narrow), "enter 4 7, enter 5 7");
}

#define CASE(test) cmocka_unit_test_setup_teardown(test, open_stage, close_stage)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(forecast_and_crossings),
        CASE(a_period_comes_into_the_forecast),
        CASE(a_new_speed_only_adjusts),
        CASE(a_new_speed_leaves_sure_pairs_alone),
        CASE(a_slower_car_meets_the_fence_again),
        CASE(a_fence_drawn_while_it_rests_is_met),
        CASE(a_late_fix_repeats_no_event),
        CASE(margin_delays_the_exit),
        CASE(a_crawl_along_the_margin_ends),
        CASE(debounce_keeps_the_computed_time),
        CASE(a_route_enters_twice_until_it_is_closed),
        CASE(far_from_roads_it_keeps_its_heading),
        CASE(noise_flips_no_street),
        CASE(a_fix_counts_once),
        CASE(a_walker_turns_round),
        CASE(a_round_trip_ends_on_its_route),
        CASE(a_fork_is_taken_towards_more_roads),
        CASE(a_redrawn_road_turns_no_car),
        CASE(a_fix_past_a_dead_end_is_matched),
        CASE(heading_picks_the_carriageway),
        CASE(broken_edges_are_rejected),
        CASE(the_river_is_in_the_way),
        CASE(a_wide_reach_counts_against_the_limit),
        CASE(a_centre_that_loses_its_match_takes_the_nearest_edge),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
