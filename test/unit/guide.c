/* Guided results against those of the true positions, with the real device library. */
#include <stdio.h>
#include <stdlib.h>

#include "../../bench/simulate/fleet.h"
#include "engine/guide/state.h"
#include "support/rig.h"

#define UNITS 60
#define AREAS 6
#define CENTERS 4
#define SIDE 1200.0
#define SPEED 10.0

static const char *const protocols[] = {"interval", "circle", "rectangle", "adaptive",
                                        "grid",     "fences", NULL /* the default */};
#define PROTOCOLS (int)(sizeof protocols / sizeof(char *))

static const char *const plane[] = {FLEET_DESTINATIONS, NULL};
static const char *const globe[] = {WGS84, FLEET_DESTINATIONS, NULL};

typedef struct Place {
    MqSettings table;
    MqPoint middle;
} Place;

static const Place places[] = {
    {plane, {0, 0}},       {plane, {5e6, -3e6}}, {globe, {-97.7, 30.3}}, {globe, {179.999, -17}},
    {globe, {15.6, 78.2}}, {globe, {40, 89.99}}, {globe, {200, -0.001}}};
#define PLACES (int)(sizeof places / sizeof(Place))

typedef struct Mover {
    MqPoint at, velocity; /* in distance units from the middle */
} Mover;

typedef struct World {
    Fleet *fleet;
    const Place *place;
    const MqSpace *space;
    Mover units[UNITS], areas[AREAS], centers[CENTERS];
    double anchor_speed, acceleration;
    const char *guide[24];
} World;

static MqPoint coordinates(const World *world, MqPoint local)
{
    MqPoint point = mq_space_from_local(world->space, world->place->middle, local);

    if (world->space->round && world->place->middle.x > 180)
        point.x += 360;
    return point;
}

static MqPoint anywhere(double side)
{
    double x = rig_uniform(-side / 2, side / 2);
    return (MqPoint){x, rig_uniform(-side / 2, side / 2)};
}

static MqPoint at_most(MqPoint vector, double length)
{
    double share = mq_min(1, length / (hypot(vector.x, vector.y) + DBL_MIN));
    return (MqPoint){vector.x * share, vector.y * share};
}

/* Mostly at full speed, which is what tests a bound, with stops and sharp turns. */
static void steer(Mover *mover, double speed, double acceleration)
{
    MqPoint wanted = mover->velocity;

    if (rig_below(8) == 0 || acceleration < INFINITY) {
        MqPoint goal = anywhere(SIDE);
        wanted = at_most((MqPoint){goal.x - mover->at.x, goal.y - mover->at.y},
                         rig_below(5) ? speed * 0.999 : 0);
    }

    MqPoint change = at_most((MqPoint){wanted.x - mover->velocity.x, wanted.y - mover->velocity.y},
                             acceleration * 0.999);
    mover->velocity = (MqPoint){mover->velocity.x + change.x, mover->velocity.y + change.y};
    mover->at = (MqPoint){mover->at.x + mover->velocity.x, mover->at.y + mover->velocity.y};
}

static void put_ring(const World *world, MqBuffer *wkb, MqPoint center, double radius, bool closed)
{
    mq_put_u32(wkb, 10 + closed);
    for (int i = 0; i < 10 + closed; i++) {
        double angle = i % 10 * M_PI / 5, length = i % 2 ? radius : radius * 0.6;
        MqPoint vertex = coordinates(
            world, (MqPoint){center.x + length * cos(angle), center.y + length * sin(angle)});
        mq_put(wkb, &vertex, sizeof vertex);
    }
}

/* Stars with and without a hole, and lines. Where straight edges would wrap, only lines. */
static void put_area(World *world, int id)
{
    MqBuffer wkb = {.account = &rig_account};
    MqPoint center = world->areas[id].at, middle = world->place->middle;
    bool line = id % 3 == 2 || (world->space->round && (middle.y > 89 || (int)middle.x == 179));

    mq_put_u8(&wkb, 1);
    mq_put_u32(&wkb, line ? 2 : 3);
    if (!line)
        mq_put_u32(&wkb, 1 + id % 2);
    put_ring(world, &wkb, center, 100 + 40 * id, !line);
    if (!line && id % 2)
        put_ring(world, &wkb, center, 50, true);
    fleet_put(world->fleet, FLEET_AREAS, id,
              (MqFix){.form = MQ_FORM_WKB, .wkb = mq_buffer_bytes(&wkb)});
    mq_buffer_free(&wkb);
}

/* Half of the centres declare a destination, from which they then stray. */
static void put_center(World *world, int id)
{
    MqPoint destination = coordinates(world, (MqPoint){100 * id, SIDE});

    fleet_put_point(world->fleet, FLEET_CENTERS, id, coordinates(world, world->centers[id].at),
                    id % 2 ? &destination : NULL);
}

static void tick(World *world)
{
    fleet_begin(world->fleet);
    for (int i = 0; i < UNITS; i++) {
        steer(&world->units[i], SPEED, world->acceleration);
        world->fleet->units.items[i].at = coordinates(world, world->units[i].at);
    }
    for (int i = 0; i < AREAS && world->anchor_speed > 0; i++) {
        if (i % 2 == 0)
            steer(&world->areas[i], world->anchor_speed, INFINITY);
        else if (rig_below(40) == 0)
            world->areas[i].at = anywhere(SIDE);
        if (rig_below(50) == 0)
            fleet_delete(world->fleet, FLEET_AREAS, i);
        else
            put_area(world, i);
    }
    for (int i = 0; i < CENTERS && world->anchor_speed > 0; i++) {
        steer(&world->centers[i], world->anchor_speed, INFINITY);
        put_center(world, i);
    }
    fleet_end(world->fleet);
}

static void open_world(World *world, int place, uint64_t seed)
{
    rig_seed(seed);
    *world = (World){.fleet = fleet_new(places[place].table, UNITS),
                     .place = &places[place],
                     .acceleration = INFINITY};
    world->space = &mq_engine_table(world->fleet->engines[TRUE_POSITIONS], FLEET_OBJECTS)->space;
    for (int i = 0; i < UNITS; i++) {
        world->units[i].at = anywhere(SIDE);
        world->fleet->units.items[i].on = true;
    }
    for (int i = 0; i < AREAS; i++) {
        world->areas[i].at = anywhere(SIDE);
        put_area(world, i);
    }
    for (int i = 0; i < CENTERS; i++) {
        world->centers[i].at = anywhere(SIDE);
        put_center(world, i);
    }
    tick(world);
}

/* `more` overrides the usual settings. */
static int guide(World *world, const char *protocol, MqSettings more)
{
    const char **at = world->guide;

    for (; *more; more++)
        *at++ = *more;
    for (MqSettings usual = SETTINGS("kind", "guide", "objects", "1", "speed_bound", "10"); *usual;
         usual++)
        *at++ = *usual;
    *at++ = protocol ? "protocol" : NULL;
    *at++ = protocol;
    *at = NULL;
    return fleet_watch(world->fleet, world->guide);
}

#define QUERY(kind, anchors, ...)                                                                  \
    SETTINGS("kind", kind, "objects", "1", "anchors", anchors, __VA_ARGS__)
#define SQUARE                                                                                     \
    "01030000000100000005000000000000000000"                                                       \
    "54c000000000000054c0000000000000544000000000000054c0000000000000544000000000000054400000000"  \
    "0000054c0000000000000544000000000000054c000000000000054c0"

static const MqSettings range_queries[] = {QUERY("within", "2", "margin", "0"),
                                           QUERY("within", "2", "geodesic", "true"),
                                           QUERY("within", "2", "margin", "25"),
                                           QUERY("within", "3", "window", (SQUARE)),
                                           QUERY("near", "3", "distance", "150"),
                                           QUERY("near", "2", "distance", "40", "filter", "even"),
                                           QUERY("near", "3", "distance", "90", "margin", "30")};

static const MqSettings nearest_queries[] = {
    QUERY("nearest", "3", "k", "3"),
    QUERY("nearest", "3", "k", "4", "ordered", "false"),
    QUERY("nearest", "3", "k", "5", "max_distance", "150"),
    QUERY("nearest", "2", "k", "2", "filter", "even"),
    QUERY("nearest", "1", "k", "2", "anchor_filter", "even"),
    QUERY("nearest", "3", "k", "100"),
    QUERY("near", "1", "distance", "120", "anchor_filter", "even")};

#define QUERIES 7

static void run_exactly(World *world, int ticks)
{
    for (int i = 0; i < ticks; i++) {
        tick(world);
        if (world->fleet->wrong.count > 0) {
            const Verdict *row = &world->fleet->verdicts.items[world->fleet->wrong.items[0]];
            fail_msg("%s at (%g %g), tick %d: query %d, anchor %d, object %d is %u and not %u",
                     mq_setting(world->guide, "protocol"), world->place->middle.x,
                     world->place->middle.y, world->fleet->tick, row->query, row->anchor,
                     row->object, row->ranks[GUIDED], row->ranks[TRUE_POSITIONS]);
        }
    }
}

/* GUIDE_ROUNDS in the environment asks for a longer search. */
static int rounds(void)
{
    const char *text = getenv("GUIDE_ROUNDS");
    return text ? (int)strtol(text, NULL, 10) : 1;
}

/* Each query alone, so that no other's reports hide a miss; then a second one joins it. */
static void check_queries(const MqSettings *queries, double anchor_speed)
{
    int64_t events = 0;

    for (int run = 0; run < rounds() * PROTOCOLS * QUERIES; run++) {
        World world;
        int query = run / PROTOCOLS % QUERIES;
        open_world(&world, (run + query + run / (PROTOCOLS * QUERIES)) % PLACES, run + 1);
        world.anchor_speed = anchor_speed;
        fleet_watch(world.fleet, queries[query]);
        guide(&world, protocols[run % PROTOCOLS],
              SETTINGS("max_payload", run % 2 ? "130" : "1400", "confirm",
                       run % 3 ? "false" : "true"));
        run_exactly(&world, 45);
        fleet_restart(world.fleet);
        run_exactly(&world, 15);
        fleet_watch(world.fleet, range_queries[rig_below(2) * 4]);
        run_exactly(&world, 10);
        events += world.fleet->tally.events[GUIDED];
        assert_int_equal(mq_guide_counters(world.fleet->guide).speeding, 0);
        assert_int_equal(mq_guide_counters(world.fleet->guide).pending, 0);
        fleet_free(world.fleet);
    }
    assert_true(events > 1000);
}

static void still_ranges_are_exact(void **state)
{
    check_queries(range_queries, 0);
}

static void moving_ranges_are_exact(void **state)
{
    check_queries(range_queries, 1.5 * SPEED);
}

static void still_rankings_are_exact(void **state)
{
    check_queries(nearest_queries, 0);
}

static void moving_rankings_are_exact(void **state)
{
    check_queries(nearest_queries, SPEED);
}

static int64_t messages_with(const char *protocol, MqSettings settings, double acceleration,
                             double anchor_speed)
{
    World world;

    open_world(&world, 2, 5);
    world.acceleration = acceleration;
    world.anchor_speed = anchor_speed;
    fleet_watch(world.fleet, range_queries[4]);
    guide(&world, protocol, settings);
    run_exactly(&world, 200);

    int64_t messages = world.fleet->tally.uplinks + world.fleet->tally.downlinks;
    assert_int_equal(world.fleet->tally.event_digests[0], world.fleet->tally.event_digests[1]);
    fleet_free(world.fleet);
    return messages;
}

static void every_protocol_saves_messages(void **state)
{
    for (int i = 0; i < PROTOCOLS; i++)
        assert_true(messages_with(protocols[i], SETTINGS("delay", "0"), INFINITY, 0) <
                    UNITS * 200 / 2);
}

static void an_acceleration_bound_lengthens_intervals(void **state)
{
    assert_true(messages_with("interval", SETTINGS("acceleration_bound", "0.5"), 0.5, 0) <
                messages_with("interval", SETTINGS("delay", "0"), 0.5, 0) * 0.8);
}

static void regions_need_no_speed_bound(void **state)
{
    for (const char *const *name = SETTINGS("circle", "rectangle", "fences"); *name; name++)
        assert_true(messages_with(*name, SETTINGS("speed_bound", "inf"), INFINITY, 2) >
                    messages_with(*name, SETTINGS("delay", "0"), INFINITY, 2));
}

static void flushed_tables_cost_only_messages(void **state)
{
    assert_true(messages_with("grid", SETTINGS("table_memory", "0", "cell_size", "8"), INFINITY,
                              1) > messages_with("grid", SETTINGS("cell_size", "8"), INFINITY, 1));
}

/* One table of 20-metre cells over Europe would have 30,000 million of them. */
static void a_grid_spans_a_continent(void **state)
{
    enum {
        COUNT = 300
    };
    World world = {.fleet = fleet_new(globe, COUNT)};
    Fleet *fleet = world.fleet;

    rig_seed(11);
    fleet_begin(fleet);
    for (int i = 0; i < COUNT; i++) {
        double lon = rig_uniform(-10, 40), lat = rig_uniform(35, 70);
        fleet->units.items[i] = (Unit){.at = {lon, lat - 0.002}, .on = true};
        fleet_put_point(fleet, FLEET_CENTERS, i, (MqPoint){lon, lat}, NULL);
    }
    fleet_end(fleet);
    fleet_watch(fleet, range_queries[4]);
    guide(&world, "grid", SETTINGS("level", "31"));
    for (int i = 0; i < 50; i++) {
        fleet_begin(fleet);
        mq_vec_each (unit, &fleet->units)
            unit->at.y += 0.00008;
        fleet_end(fleet);
    }
    assert_int_equal(fleet->tally.wrong_results, 0);
    assert_int_equal(fleet->tally.events[GUIDED], 2 * COUNT);
    assert_true(fleet->tally.cells >= COUNT * 63 * 63);
    assert_true(fleet->guide->objects->account.bytes < COUNT * 50000);
    fleet_free(fleet);
}

static double true_distance(const World *world, int center, int unit)
{
    return mq_space_distance(world->space, coordinates(world, world->centers[center].at),
                             world->fleet->units.items[unit].at);
}

static int compare_doubles(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* How far objects would have to be from where they are for a row of the guided result to be right.
 */
static double error_of(const World *world, const Verdict *row, bool ranked)
{
    double distance = true_distance(world, row->anchor, row->object), all[UNITS];

    if (!ranked)
        return fabs(distance - 150);
    for (int i = 0; i < UNITS; i++)
        all[i] = true_distance(world, row->anchor, i);
    qsort(all, UNITS, sizeof *all, compare_doubles);
    return fabs(distance - all[row->ranks[GUIDED] ? row->ranks[GUIDED] - 1 : 3]) / 2;
}

static bool waits_for_probe(const World *world, const Verdict *row, bool ranked)
{
    MqGuide *guide = world->fleet->guide->state;
    const MqQuery *query = mq_engine_query(world->fleet->engines[GUIDED], row->query);
    const MqAnchor *anchor = mq_query_anchor(query, rig_slot(query->anchors, row->anchor));

    return ranked ? mq_track(guide, anchor)->contest->deferred
                  : mq_device(guide, rig_slot(guide->table, row->object))->standing == MQ_AWAITED;
}

/* A row that waits for a probe keeps its state for one more delay, while all else moves on. */
static void delay_keeps_the_bound(void **state)
{
    for (int run = 0; run < rounds() * PROTOCOLS * 4; run++) {
        World world;
        bool ranked = run / PROTOCOLS % 2;
        double worst[2] = {0, 0}, bound = SPEED * (2 + 4);
        open_world(&world, run % 3, run + 100);
        world.anchor_speed = run / PROTOCOLS / 2 % 2 ? SPEED / 2 : 0;
        fleet_watch(world.fleet, ranked ? nearest_queries[0] : range_queries[4]);
        guide(&world, protocols[run % PROTOCOLS], SETTINGS("delay", "4", "min_interval", "2"));
        world.fleet->latency = 2;
        for (int i = 0; i < 150; i++) {
            tick(&world);
            mq_vec_each (slot, &world.fleet->wrong) {
                const Verdict *row = &world.fleet->verdicts.items[*slot];
                bool waits = waits_for_probe(&world, row, ranked);
                worst[waits] = mq_max(worst[waits], error_of(&world, row, ranked));
            }
        }
        if (worst[0] == 0 || worst[0] > bound ||
            worst[1] > bound + (SPEED + world.anchor_speed) * 4)
            fail_msg("run %d: the worst errors are %g and %g", run, worst[0], worst[1]);
        fleet_free(world.fleet);
    }
}

static void a_restart_sends_nothing(void **state)
{
    for (int i = 0; i < PROTOCOLS; i++) {
        World world;
        open_world(&world, 2, 9);
        guide(&world, protocols[i], SETTINGS("delay", "0"));
        fleet_watch(world.fleet, range_queries[0]);
        run_exactly(&world, 40);

        int64_t seq = mq_guide_counters(world.fleet->guide).seq;
        fleet_restart(world.fleet);
        assert_int_equal(world.fleet->guide->output.size, 0);
        assert_int_equal(mq_guide_counters(world.fleet->guide).seq, seq);
        fleet_free(world.fleet);
    }
}

/* The rest drive the engine by hand. */
typedef struct Bench {
    MqEngine *engine;
    MqTable *objects, *centers;
    MqQuery *guide, *query;
} Bench;

#define BENCH_GUIDE(protocol)                                                                      \
    SETTINGS("kind", "guide", "objects", "1", "protocol", protocol, "speed_bound", "10",           \
             "probe_timeout", "5")

static Bench open_bench(const char *protocol, MqSettings query)
{
    Bench bench = {.engine = rig_engine()};

    bench.engine->now = 1000 * MQ_SECOND;
    bench.objects = mq_table_new(bench.engine, 1, SETTINGS("srid", "0"));
    bench.centers = mq_table_new(bench.engine, 2, SETTINGS("srid", "0"));
    rig_put(bench.objects, 1, (MqPoint){0, 0});
    rig_put(bench.objects, 2, (MqPoint){300, 0});
    rig_put(bench.objects, 3, (MqPoint){5000, 0});
    rig_put(bench.centers, 1, (MqPoint){-1000, 0});
    mq_engine_step(bench.engine, false);
    bench.query = rig_query(bench.engine, 1, query);
    bench.guide = rig_query(bench.engine, 2, BENCH_GUIDE(protocol));
    rig_events(bench.query);
    mq_buffer_clear(&bench.guide->output);
    return bench;
}

/* Takes the guide's output as text, such as "probe 1, guide 2". */
static const char *letters(const Bench *bench)
{
    static char text[256];
    MqReader reader = mq_reader(mq_buffer_bytes(&bench->guide->output));
    size_t used = 0;

    text[0] = '\0';
    for (MqLetter letter; mq_letter_read(&reader, &letter);)
        used += (size_t)snprintf(text + used, sizeof text - used, "%s%s %ld", used ? ", " : "",
                                 letter.withdrawn ? "withdraw"
                                 : letter.probe   ? "probe"
                                                  : "guide",
                                 (long)mq_id_to_integer(letter.object));
    mq_buffer_clear(&bench->guide->output);
    return text;
}

static void put_at(const Bench *bench, int seconds, MqTable *table, int id, double x)
{
    mq_engine_advance(bench->engine, (1000 + seconds) * MQ_SECOND);
    rig_put(table, id, (MqPoint){x, 0});
    mq_engine_step(bench->engine, false);
}

static void only_the_doubtful_are_probed(void **state)
{
    Bench bench = open_bench("circle", QUERY("near", "2", "distance", "100"));

    /* After 5 seconds, object 1 must be inside, and object 2 must be outside until the 20th. */
    put_at(&bench, 5, bench.centers, 1, 0);
    assert_string_equal(rig_events(bench.query), "enter 1 1");
    assert_string_equal(letters(&bench), "");
    mq_engine_advance(bench.engine, 1011 * MQ_SECOND);
    assert_string_equal(letters(&bench), "probe 1");
    put_at(&bench, 12, bench.objects, 1, 0);
    assert_string_equal(letters(&bench), "guide 1");
    mq_engine_advance(bench.engine, 1021 * MQ_SECOND);
    assert_string_equal(letters(&bench), "probe 2");
    rig_finish(bench.engine);
}

/* The anchor comes within the reach of object 1, but not over its fix, which it then does. */
static void an_intruder_renews_guidance_with_no_probe(void **state)
{
    for (const char *const *name = SETTINGS("adaptive", "grid"); *name; name++) {
        Bench bench = open_bench(*name, QUERY("near", "2", "distance", "20"));
        put_at(&bench, 15, bench.centers, 1, -120);
        assert_string_equal(letters(&bench), "guide 1");
        put_at(&bench, 16, bench.centers, 1, 0);
        assert_string_equal(letters(&bench), "probe 1");
        assert_string_equal(rig_events(bench.query), "");
        rig_finish(bench.engine);
    }
}

static void a_pair_waits_for_its_probe(void **state)
{
    for (int ending = 0; ending < 4; ending++) {
        Bench bench = open_bench("circle", QUERY("near", "2", "distance", "100"));
        put_at(&bench, 15, bench.centers, 1, 0);
        assert_string_equal(letters(&bench), "probe 1");
        assert_int_equal(mq_guide_counters(bench.guide).pending, 1);
        assert_string_equal(rig_events(bench.query), "");
        if (ending < 2) {
            put_at(&bench, 16, bench.objects, 1, ending == 0 ? 140 : 0);
        } else if (ending == 2) {
            mq_engine_advance(bench.engine, 1020 * MQ_SECOND);
            assert_int_equal(mq_guide_counters(bench.guide).timeouts, 1);
        } else {
            mq_query_free(bench.guide);
            mq_engine_settle(bench.engine);
        }
        assert_string_equal(rig_events(bench.query), ending == 0 ? "" : "enter 1 1");
        rig_finish(bench.engine);
    }
}

static void a_ranking_waits_for_its_probes(void **state)
{
    for (int ending = 0; ending < 3; ending++) {
        Bench bench = open_bench("circle", QUERY("nearest", "2", "k", "1"));
        put_at(&bench, 15, bench.centers, 1, 200);
        assert_string_equal(letters(&bench), "probe 2, probe 1");
        put_at(&bench, 15, bench.objects, 2, 300);
        assert_string_equal(rig_events(bench.query), "");
        if (ending == 0) {
            put_at(&bench, 15, bench.objects, 1, 0);
        } else if (ending == 1) {
            mq_engine_advance(bench.engine, 1020 * MQ_SECOND);
        } else {
            mq_query_free(bench.guide);
            mq_engine_settle(bench.engine);
        }
        assert_string_equal(rig_events(bench.query), "exit 1 1, enter 1 2");
        rig_finish(bench.engine);
    }
}

static void restore_table(void *table, MqBytes piece)
{
    assert_true(mq_table_restore(table, piece));
}

static void restore_query(void *query, MqBytes piece)
{
    assert_true(mq_query_restore(query, piece));
}

static MqQuery *restart_query(MqEngine *engine, MqQuery *old, MqSettings settings, bool whole)
{
    MqQuery *query = mq_query_new(engine, old->id, settings, NULL, true);
    MqSink sink = {restore_query, query, {.account = &rig_account}};

    mq_query_save(old, whole, &sink);
    mq_buffer_free(&sink.piece);
    mq_query_start(query, MQ_CAUSE_NONE);
    return query;
}

/* From the whole state, or from every record journalled so far. */
static void restart_bench(Bench *bench, MqSettings query, bool whole)
{
    Bench old = *bench;
    MqSink sink = {.write = restore_table, .piece.account = &rig_account};

    bench->engine = rig_engine();
    bench->engine->now = old.engine->now;
    sink.context = bench->objects = mq_table_new(bench->engine, 1, SETTINGS("srid", "0"));
    mq_table_save(old.objects, true, &sink);
    sink.context = bench->centers = mq_table_new(bench->engine, 2, SETTINGS("srid", "0"));
    mq_table_save(old.centers, true, &sink);
    mq_buffer_free(&sink.piece);
    bench->guide = restart_query(bench->engine, old.guide, BENCH_GUIDE("circle"), whole);
    bench->query = restart_query(bench->engine, old.query, query, whole);
    mq_engine_settle(bench->engine);
    mq_engine_free(old.engine);
}

static const char *ranking(MqQuery *query)
{
    mq_buffer_clear(&query->output);
    mq_query_list(query, MQ_CAUSE_REFRESH);
    return rig_events(query);
}

static void a_ranking_waits_through_a_restart(void **state)
{
    MqSettings query = QUERY("nearest", "2", "k", "1");

    for (int run = 0; run < 4; run++) {
        Bench bench = open_bench("circle", query);
        put_at(&bench, 15, bench.centers, 1, 200);
        restart_bench(&bench, query, run % 2);
        assert_string_equal(ranking(bench.query), "enter 1 1");
        assert_string_equal(letters(&bench), "");
        if (run < 2) {
            put_at(&bench, 15, bench.objects, 2, 300);
            assert_string_equal(rig_events(bench.query), "");
            put_at(&bench, 15, bench.objects, 1, 0);
        } else {
            mq_engine_advance(bench.engine, 1020 * MQ_SECOND);
        }
        assert_string_equal(rig_events(bench.query), "exit 1 1, enter 1 2");
        rig_finish(bench.engine);
    }
}

/* The wait ends with its answers, or with its anchor. */
static void a_wait_that_has_ended_is_not_restored(void **state)
{
    MqSettings query = QUERY("nearest", "2", "k", "1");

    for (int run = 0; run < 2; run++) {
        Bench bench = open_bench("circle", query);
        put_at(&bench, 15, bench.centers, 1, 200);
        if (run == 1) {
            rig_delete(bench.centers, 1);
            mq_engine_step(bench.engine, false);
        }
        put_at(&bench, 15, bench.objects, 2, 300);
        put_at(&bench, 15, bench.objects, 1, 0);
        put_at(&bench, 15, bench.centers, 1, 200);
        restart_bench(&bench, query, false);
        assert_string_equal(ranking(bench.query), "enter 1 2");
        assert_int_equal(bench.query->unpublished, 1); /* it was worked out, with no exit */
        rig_finish(bench.engine);
    }
}

static void guidance_follows_the_rows(void **state)
{
    Bench bench = open_bench("circle", QUERY("near", "2", "distance", "100"));

    put_at(&bench, 1, bench.objects, 1, 0);
    assert_string_equal(letters(&bench), "");
    put_at(&bench, 2, bench.objects, 1, 11);
    assert_string_equal(letters(&bench), "guide 1");
    assert_int_equal(mq_guide_counters(bench.guide).speeding, 1);
    rig_delete(bench.objects, 2);
    rig_put_fix(bench.objects, 3, (MqFix){.form = MQ_FORM_NONE});
    mq_engine_step(bench.engine, false);
    assert_string_equal(letters(&bench), "withdraw 2, probe 3");
    assert_int_equal(mq_guide_counters(bench.guide).pending, 0);
    rig_finish(bench.engine);
}

static void reports_fall_due_before_expiry(void **state)
{
    Bench bench = open_bench("circle", QUERY("near", "2", "distance", "100"));
    int count = 0;

    mq_table_configure(bench.objects, SETTINGS("expire_after", "60"));
    mq_engine_settle(bench.engine);

    MqReader reader = mq_reader(mq_buffer_bytes(&bench.guide->output));
    for (MqLetter letter; mq_letter_read(&reader, &letter); count++)
        assert_in_range(letter.report_by, 1030 * MQ_SECOND, 1059 * MQ_SECOND);
    assert_int_equal(count, 3);
    rig_finish(bench.engine);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(still_ranges_are_exact),
        cmocka_unit_test(moving_ranges_are_exact),
        cmocka_unit_test(still_rankings_are_exact),
        cmocka_unit_test(moving_rankings_are_exact),
        cmocka_unit_test(every_protocol_saves_messages),
        cmocka_unit_test(an_acceleration_bound_lengthens_intervals),
        cmocka_unit_test(regions_need_no_speed_bound),
        cmocka_unit_test(flushed_tables_cost_only_messages),
        cmocka_unit_test(a_grid_spans_a_continent),
        cmocka_unit_test(delay_keeps_the_bound),
        cmocka_unit_test(a_restart_sends_nothing),
        cmocka_unit_test(only_the_doubtful_are_probed),
        cmocka_unit_test(an_intruder_renews_guidance_with_no_probe),
        cmocka_unit_test(a_pair_waits_for_its_probe),
        cmocka_unit_test(a_ranking_waits_for_its_probes),
        cmocka_unit_test(a_ranking_waits_through_a_restart),
        cmocka_unit_test(a_wait_that_has_ended_is_not_restored),
        cmocka_unit_test(guidance_follows_the_rows),
        cmocka_unit_test(reports_fall_due_before_expiry),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
