/*
 * Random traffic in a random town, with closures and restarts. Road distances must equal a search
 * from scratch, and predicted results and forecasts a test of the predicted positions.
 */
#include <stdio.h>
#include <stdlib.h>

#include "support/town.h"

#define OBJECTS 50
#define ANCHORS 6
#define QUERIES 7
#define STEPS 250
#define FORECAST (20 * MQ_SECOND)
#define MOST_PERIODS 12

typedef struct Forecast {
    MqTime from[MOST_PERIODS], to[MOST_PERIODS];
    int count;
} Forecast;

typedef struct Watched {
    const char *settings[24];
    MqQuery *query;
    TownPieces pieces;
    RigResult result;
    Forecast forecasts[OBJECTS + 1][OBJECTS + 1];
} Watched;

typedef struct World {
    bool round, predicts;
    MqEngine *engine;
    Town town;
    MqTable *objects, *anchors;
    TownPieces pieces[3];
    Watched watched[QUERIES];
    int query_count;
    MqTime now;
    struct {
        int edges[8], size;
    } routes[OBJECTS + 1];
    long members, foreseen;
} World;

static World world;

static void make_tables(void)
{
    const char *axis = world.round ? "6378137" : "0";
#define SPACE "axis", axis, "flattening", "0.0033528106647474805"

    world.engine = rig_engine();
    world.engine->now = world.now;
    world.town.table = mq_table_new(world.engine, 1, SETTINGS(SPACE, TOWN_COLUMNS, TOWN_COSTS));
    world.objects = mq_table_new(world.engine, 2,
                                 SETTINGS(SPACE, TOWN_TRACKED, "timed", "true", "predict",
                                          world.predicts ? "true" : "false"));
    world.anchors = mq_table_new(world.engine, 3, SETTINGS(SPACE));
}

static void take_forecast(Watched *watched)
{
    MqReader reader = mq_reader(mq_buffer_bytes(&watched->query->output));

    for (MqRow row; mq_row_read_any(&reader, &row);) {
        if (row.event == MQ_LIST_BEGIN)
            memset(watched->forecasts, 0, sizeof watched->forecasts);
        if (row.event < MQ_FORECAST)
            continue;
        Forecast *forecast =
            &watched->forecasts[mq_id_to_integer(row.anchor)][mq_id_to_integer(row.object)];
        if (row.event == MQ_UNFORECAST) {
            forecast->count = 0;
        } else {
            assert_true(forecast->count < MOST_PERIODS);
            forecast->from[forecast->count] = row.reason.at;
            forecast->to[forecast->count++] = row.until;
        }
    }
}

static void publish(void)
{
    mq_engine_advance(world.engine, world.now);
    mq_engine_settle(world.engine);
    for (Watched *each = world.watched; each < world.watched + world.query_count; each++) {
        assert_null(each->query->failure);
        take_forecast(each);
        rig_apply(each->query, &each->result);
        town_save_query(each->query, &each->pieces);
    }
    for (int i = 0; i < 3; i++)
        town_save_table(mq_engine_table(world.engine, i + 1), &world.pieces[i]);
}

static void watch(MqSettings settings)
{
    Watched *watched = &world.watched[world.query_count++];

    for (int i = 0; settings[i]; i++)
        watched->settings[i] = settings[i];
    watched->query = rig_query(world.engine, world.query_count, settings);
}

/* A restart must change no result. */
static void restart(void)
{
    static RigResult before;

    mq_engine_free(world.engine);
    make_tables();
    for (int i = 2; i >= 0; i--)
        mq_vec_each (piece, &world.pieces[i])
            assert_true(
                mq_table_restore(mq_engine_table(world.engine, i + 1), mq_buffer_bytes(piece)));
    for (int i = 0; i < world.query_count; i++) {
        Watched *each = &world.watched[i];
        each->query = mq_query_new(world.engine, i + 1, each->settings, NULL, true);
        mq_vec_each (piece, &each->pieces)
            assert_true(mq_query_restore(each->query, mq_buffer_bytes(piece)));
        mq_query_start(each->query, MQ_CAUSE_NONE);
    }
    for (Watched *each = world.watched; each < world.watched + world.query_count; each++) {
        mq_engine_advance(world.engine, world.now);
        before = each->result;
        take_forecast(each);
        rig_apply(each->query, &each->result);
        assert_memory_equal(&before, &each->result, sizeof before);
    }
}

static MqPoint anywhere(double span)
{
    double x = rig_uniform(-span, span);
    return town_point(&world.town, (MqPoint){x, rig_uniform(-span, span)});
}

static void draw_route(int id, MqSlot link)
{
    const MqNetwork *network = world.town.table->roads->network;
    int size = rig_below(9);

    world.routes[id].size = size;
    for (int i = 0; i < size; i++) {
        world.routes[id].edges[i] = town_edge_id(world.town.table, mq_link_edge(link));
        link = mq_link_onward(network, link);
        while (mq_link_next(network, link) && rig_below(2))
            link = mq_link_next(network, link);
    }
}

/* Mostly near where the object is expected, so that its periods can be adjusted. */
static void move_object(int id)
{
    const MqNetwork *network = world.town.table->roads->network;
    MqSlot slot = rig_slot(world.objects, id);
    MqSlot edge = town_slot(world.town.table, rig_below(TOWN_EDGES));
    TownFix fix = {.time = world.now - rig_below(2) * rig_below(MQ_SECOND),
                   .speed = rig_below(8)   ? rig_uniform(0, 15)
                            : rig_below(2) ? 0
                                           : NAN,
                   .heading = rig_below(2) ? rig_uniform(0, 360) : NAN,
                   .flag = (char)(rig_below(8) == 0)};

    if (slot && mq_object(world.objects, slot)->present && rig_below(4) > 0) {
        fix.at = mq_roads_position(world.objects, slot, world.now + rig_below(MQ_SECOND)).at;
        if (!world.predicts)
            fix.at = mq_space_from_local(&world.objects->space, fix.at,
                                         (MqPoint){rig_uniform(-20, 20), 5});
    } else if (edge && rig_below(5) > 0) {
        const MqRoad *road = mq_road(network, edge);
        double share = rig_below(5) ? rig_uniform(0, 1) : rig_below(2);
        fix.at = mq_line_point(&world.objects->space, road, road->length * share);
        draw_route(id, mq_link(edge, rig_below(2)));
    } else {
        fix.at = anywhere(500);
    }
    fix.route = world.routes[id].edges;
    fix.route_size = world.routes[id].size;
    town_put_fix(world.objects, id, fix);
}

static void move_anchor(int id, bool as_area)
{
    MqPoint a = anywhere(300), b = anywhere(300), c = anywhere(300);
    char wkt[400];

    /* Straight edges do not wrap. */
    if (!as_area || fabs(a.x - b.x) + fabs(a.x - c.x) > (world.round ? 180 : INFINITY)) {
        rig_put(world.anchors, id, a);
        return;
    }
    (void)snprintf(wkt, sizeof wkt, "POLYGON((%.17g %.17g,%.17g %.17g,%.17g %.17g,%.17g %.17g))",
                   a.x, a.y, b.x, b.y, c.x, c.y, a.x, a.y);
    rig_put_wkt(world.anchors, id, wkt);
}

static void take_step(void)
{
    for (int i = rig_below(8); i > 0; i--) {
        int id = 1 + rig_below(OBJECTS);
        MqSlot slot = rig_slot(world.objects, id);
        if (slot && mq_object_touch(world.objects, slot))
            continue;
        if (rig_below(20) == 0)
            rig_delete(world.objects, id);
        else if (world.predicts && rig_below(25) == 0 && !world.round)
            rig_put_wkt(world.objects, id, "LINESTRING(10 10,60 40)");
        else
            move_object(id);
    }
    if (rig_below(6) == 0)
        move_anchor(1 + rig_below(ANCHORS), world.predicts && rig_below(3));
    else if (rig_below(30) == 0)
        rig_delete(world.anchors, 1 + rig_below(ANCHORS));
    for (int i = rig_below(3) ? 0 : 1 + rig_below(3); i > 0; i--)
        town_disturb(&world.town);
    mq_engine_step(world.engine, true);
}

static bool qualifies(const MqAnchor *anchor, MqSlot object)
{
    return anchor && object && mq_object(world.objects, object)->present &&
           mq_anchor_admits(anchor, object);
}

static double cost_of(int id, int way, double share)
{
    double cost = world.town.edges[id].costs[way];
    return share <= 0 ? 0 : cost < 0 ? INFINITY : cost * share;
}

/* Bellman and Ford's, over the town's own list of edges. */
static void distances_to(int id, double fraction, double distances[TOWN_NODES])
{
    const TownEdge *edges = world.town.edges;

    for (int node = 0; node < TOWN_NODES; node++)
        distances[node] = INFINITY;
    distances[edges[id].nodes[0]] = cost_of(id, 0, fraction);
    distances[edges[id].nodes[1]] =
        mq_min(distances[edges[id].nodes[1]], cost_of(id, 1, 1 - fraction));
    for (bool changed = true; changed;) {
        changed = false;
        for (int link = 0; link < 2 * TOWN_EDGES; link++) {
            const int *nodes = edges[link / 2].nodes;
            double through = distances[nodes[1 - link % 2]] + cost_of(link / 2, link % 2, 1);
            if (edges[link / 2].present && through < distances[nodes[link % 2]]) {
                distances[nodes[link % 2]] = through;
                changed = true;
            }
        }
    }
}

static void road_distances(const Watched *watched, const MqAnchor *anchor, double out[OBJECTS + 1])
{
    const MqNetwork *network = world.town.table->roads->network;
    const MqTraffic *traffic = world.objects->roads->traffic;
    bool matched = watched->query->anchors == world.objects && mq_trace(traffic, anchor->row)->link;
    MqPlace center = matched ? mq_trace_place(mq_trace(traffic, anchor->row))
                             : mq_network_snap(network, anchor->zone.geom.at, INFINITY);
    double goal = mq_place_fraction(network, center), distances[TOWN_NODES];

    distances_to(town_edge_id(world.town.table, center.edge), goal, distances);
    for (int id = 1; id <= OBJECTS; id++) {
        MqSlot object = rig_slot(world.objects, id);
        if (!qualifies(anchor, object) || !mq_trace(traffic, object)->link)
            continue;
        MqPlace place = mq_trace_place(mq_trace(traffic, object));
        int edge = town_edge_id(world.town.table, place.edge);
        const int *nodes = world.town.edges[edge].nodes;
        double fraction = mq_place_fraction(network, place);
        out[id] = mq_min(distances[nodes[0]] + cost_of(edge, 1, fraction),
                         distances[nodes[1]] + cost_of(edge, 0, 1 - fraction));
        if (place.edge == center.edge)
            out[id] = mq_min(out[id], cost_of(edge, goal < fraction, fabs(goal - fraction)));
    }
}

static void check_along(const Watched *watched, int anchor_id, const MqAnchor *anchor)
{
    uint32_t k = (uint32_t)mq_setting_number(watched->settings, "k", 0);
    double limit = mq_setting_number(watched->settings, k ? "max_distance" : "distance", DBL_MAX);
    double margin = mq_setting_number(watched->settings, "margin", 0), distances[OBJECTS + 1];

    for (int id = 1; id <= OBJECTS; id++)
        distances[id] = INFINITY;
    if (anchor)
        road_distances(watched, anchor, distances);
    for (int id = 1; id <= OBJECTS; id++) {
        uint32_t rank = 1, found = watched->result.rows[anchor_id][id];
        for (int other = 1; k && other <= OBJECTS; other++)
            rank += distances[other] < distances[id] ||
                    (distances[other] == distances[id] && other < id);
        if (distances[id] <= limit || distances[id] > limit + margin)
            assert_int_equal(found, distances[id] <= limit && (!k || rank <= k) ? rank : 0);
        world.members += found > 0;
    }
}

static MqPoint shift(const void *by, MqPoint point)
{
    return (MqPoint){point.x + ((const MqPoint *)by)->x, point.y + ((const MqPoint *)by)->y};
}

/* 1 or 0, or -1 for a close call. */
static int holds_at(const MqAnchor *anchor, MqSlot object, MqTime time, double margin)
{
    const MqTable *centers = anchor->query->anchors;
    const MqSpace *space = &world.objects->space;
    MqGeom geom = mq_roads_position(world.objects, object, time);
    MqSubject subject = {geom, mq_space_scale(space, geom.at), geom.shape ? 0 : 1};
    MqPoint center = mq_roads_position(centers, anchor->row, time).at;
    MqPoint fix = mq_object(centers, anchor->row)->at, by = {center.x - fix.x, center.y - fix.y};
    MqZone zone = anchor->zone;

    zone.geom = zone.geom.shape ? mq_geom_project(zone.geom, shift, &by) : (MqGeom){center, NULL};
    bool holds = mq_zone_holds(space, &zone, margin, &subject);
    mq_geom_release(zone.geom);
    return !geom.shape && subject.clearance < 0.002 ? -1 : holds;
}

static void check_forecast(const Forecast *forecast, const MqAnchor *anchor, MqSlot object)
{
    MqTime time = world.now + rig_below(FORECAST);
    int holds = holds_at(anchor, object, time, 0), foreseen = 0;

    for (int i = 0; i < forecast->count; i++) {
        assert_true(forecast->from[i] <= world.now + FORECAST && forecast->to[i] >= world.now);
        foreseen += forecast->from[i] <= time && time <= forecast->to[i];
    }
    if (holds >= 0)
        assert_int_equal(foreseen, holds);
    world.foreseen += foreseen;
}

static void check_predicted(const Watched *watched, int anchor_id, const MqAnchor *anchor)
{
    double margin = mq_setting_number(watched->settings, "margin", 0);

    for (int id = 1; id <= OBJECTS; id++) {
        MqSlot object = rig_slot(world.objects, id);
        bool member = watched->result.rows[anchor_id][id];
        if (!qualifies(anchor, object)) {
            assert_false(member);
            assert_int_equal(watched->forecasts[anchor_id][id].count, 0);
            continue;
        }
        assert_int_not_equal(holds_at(anchor, object, world.now, member ? margin : 0), !member);
        if (mq_setting(watched->settings, "forecast"))
            check_forecast(&watched->forecasts[anchor_id][id], anchor, object);
        world.members += member;
    }
}

static void check(void)
{
    for (const Watched *each = world.watched; each < world.watched + world.query_count; each++) {
        for (int id = 1; id <= OBJECTS; id++) {
            MqSlot row = rig_slot(each->query->anchors, id);
            (world.predicts ? check_predicted : check_along)(
                each, id, row ? mq_query_anchor(each->query, row) : NULL);
        }
    }
}

static void watch_along(void)
{
#define ALONG(kind, anchors) "kind", kind, "along", "town", "objects", "2", "anchors", anchors
    watch(SETTINGS(ALONG("nearest", "3"), "k", "3"));
    watch(SETTINGS(ALONG("nearest", "2"), "k", "1", "filter", "even"));
    watch(SETTINGS(ALONG("nearest", "3"), "k", "8", "max_distance", "300"));
    watch(SETTINGS(ALONG("near", "3"), "distance", "250", "filter", "even"));
    watch(SETTINGS(ALONG("near", "2"), "distance", "120", "margin", "40"));
}

static void watch_predicted(void)
{
#define RANGE(kind, anchors) "kind", kind, "objects", "2", "anchors", anchors
    watch(SETTINGS(RANGE("within", "3"), "filter", "even"));
    watch(SETTINGS(RANGE("near", "3"), "distance", "60", "forecast", "20", "dwell", "5"));
    watch(SETTINGS(RANGE("near", "2"), "distance", "70", "forecast", "20"));
    watch(SETTINGS(RANGE("within", "2"), "forecast", "20", "window",
                   rig_hex("POLYGON((-60 -30,80 -40,10 0,70 50,-40 60,-60 -30))")));
    watch(SETTINGS(RANGE("near", "3"), "distance", "40", "margin", "15"));
    /* So large that many pairs are sure. */
    watch(SETTINGS(RANGE("near", "2"), "distance", "300"));
    watch(SETTINGS(RANGE("near", "3"), "distance", "250"));
}

static void run(bool predicts, bool round, MqPoint origin, uint64_t seed)
{
    world = (World){.round = round, .predicts = predicts, .now = 1000 * MQ_SECOND};
    rig_seed(seed);
    make_tables();
    town_build(&world.town, world.town.table, origin);
    for (int id = 1; id <= OBJECTS; id++)
        move_object(id);
    for (int id = 1; id <= ANCHORS; id++)
        move_anchor(id, predicts);
    mq_engine_step(world.engine, false);
    (predicts ? watch_predicted : watch_along)();
    for (int step = 0; step < (predicts && round ? STEPS / 2 : STEPS); step++) {
        world.now += rig_below(rig_below(20) ? 3 * MQ_SECOND : 60 * MQ_SECOND);
        mq_engine_advance(world.engine, world.now);
        take_step();
        publish();
        check();
        if (rig_below(40) == 0)
            restart();
    }
    assert_true(world.members > 1000 && (!predicts || world.foreseen > 1000));
    for (int i = 0; i < QUERIES; i++)
        town_free_pieces(&world.watched[i].pieces);
    for (int i = 0; i < 3; i++)
        town_free_pieces(&world.pieces[i]);
    rig_finish(world.engine);
}

static uint64_t seed;

static void along_in_the_plane(void **state)
{
    run(false, false, (MqPoint){0, 0}, seed + 1);
}

static void along_across_the_antimeridian(void **state)
{
    run(false, true, (MqPoint){180, -17}, seed + 2);
}

static void predicted_in_the_plane(void **state)
{
    run(true, false, (MqPoint){0, 0}, seed + 3);
}

static void predicted_in_a_city(void **state)
{
    run(true, true, (MqPoint){7.42, 43.73}, seed + 4);
}

static void predicted_across_the_antimeridian(void **state)
{
    run(true, true, (MqPoint){180, 65}, seed + 5);
}

/* An argument gives other worlds. */
int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(along_in_the_plane),
        cmocka_unit_test(along_across_the_antimeridian),
        cmocka_unit_test(predicted_in_the_plane),
        cmocka_unit_test(predicted_in_a_city),
        cmocka_unit_test(predicted_across_the_antimeridian),
    };

    seed = argc > 1 ? 10 * strtoull(argv[1], NULL, 10) : 0;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
