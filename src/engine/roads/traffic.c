#include "engine/roads/traffic.h"

#include "engine/geom/sphere.h"
#include "engine/roads/line.h"
#include "engine/roads/roads.h"
#include "engine/roads/route.h"

#define DEFAULT_NOISE 5.0
#define DEFAULT_LIMIT 50.0
#define DEFAULT_DEVIATION 25.0

/* No speed above these is believed: faster than a satellite, or out of the plane in a day. */
#define MOST_METRES_A_SECOND 1e4
#define MOST_UNITS_A_SECOND 1e9

MqTraffic *mq_traffic_new(MqTable *table)
{
    MqTraffic *traffic = mq_alloc(&table->account, sizeof *traffic);

    *traffic = (MqTraffic){.table = table, .stale = true};
    table->observers++;
    return traffic;
}

static void free_stored(MqTraffic *traffic)
{
    mq_vec_each (stored, &traffic->stored)
        mq_buffer_free(stored);
    mq_vec_free(&traffic->stored);
}

void mq_traffic_reset(MqTraffic *traffic)
{
    mq_vec_each (trace, &traffic->traces) {
        mq_vec_free(&trace->guesses);
        mq_vec_free(&trace->motion.legs);
    }
    mq_vec_free(&traffic->traces);
    mq_vec_free(&traffic->on_edge);
    mq_vec_free(&traffic->moved);
    traffic->network = NULL;
    traffic->stale = true;
}

void mq_traffic_free(MqTraffic *traffic)
{
    traffic->table->observers--;
    mq_traffic_reset(traffic);
    free_stored(traffic);
    mq_free(traffic);
}

MqTrafficSettings mq_traffic_settings(MqSettings settings)
{
    return (MqTrafficSettings){
        .network_id = (int32_t)mq_setting_number(settings, "network_id", 0),
        .speed_key = (uint32_t)mq_setting_number(settings, "speed_key", 0),
        .heading_key = (uint32_t)mq_setting_number(settings, "heading_key", 0),
        .route_key = (uint32_t)mq_setting_number(settings, "route_key", 0),
        .predicts = mq_setting_is(settings, "predict", "true"),
        .noise = mq_setting_number(settings, "gps_error", DEFAULT_NOISE),
        .limit = mq_setting_number(settings, "match_distance", DEFAULT_LIMIT),
        .deviation = mq_setting_number(settings, "deviation", DEFAULT_DEVIATION),
    };
}

void mq_traffic_configure(MqTraffic *traffic, MqTrafficSettings settings)
{
    const MqTrafficSettings *old = &traffic->settings;

    if (settings.network_id != old->network_id || settings.predicts != old->predicts ||
        settings.speed_key != old->speed_key || settings.heading_key != old->heading_key ||
        settings.route_key != old->route_key || settings.limit != old->limit ||
        settings.deviation != old->deviation) {
        mq_traffic_reset(traffic);
        free_stored(traffic);
    }
    traffic->settings = settings;
}

void mq_traffic_relink(MqTraffic *traffic, MqSlot object, MqSlot link)
{
    MqTrace *trace = mq_trace(traffic, object);
    MqSlot before = mq_link_edge(trace->link), edge = mq_link_edge(link);

    trace->link = link;
    if (before == edge)
        return;
    /* Slot 0 takes the writes that the end of a list would need a branch to avoid. */
    if (before) {
        *(trace->previous_on_edge ? &mq_trace(traffic, trace->previous_on_edge)->next_on_edge
                                  : &traffic->on_edge.items[before]) = trace->next_on_edge;
        mq_trace(traffic, trace->next_on_edge)->previous_on_edge = trace->previous_on_edge;
    }
    if (edge) {
        MqSlot *head = mq_vec_at(&traffic->table->account, &traffic->on_edge, edge);
        trace->next_on_edge = *head;
        trace->previous_on_edge = 0;
        mq_trace(traffic, *head)->previous_on_edge = object;
        *head = object;
    }
}

static MqBytes route_in(const MqTraffic *traffic, MqBytes values)
{
    MqBytes route = {0};

    if (traffic->settings.route_key)
        mq_values_find(values, traffic->settings.route_key, &route);
    return route;
}

MqBytes mq_traffic_route(const MqTraffic *traffic, MqSlot object)
{
    return route_in(traffic, mq_object_values(traffic->table, object));
}

/* A number outside 0..most, such as the 511 by which AIS says "unknown", is no number. */
static double number_in(MqBytes values, uint32_t key, double most)
{
    double number;
    return key && mq_values_number(values, key, &number) && number >= 0 && number <= most ? number
                                                                                          : NAN;
}

static double heading_in(const MqTraffic *traffic, MqBytes values)
{
    return number_in(values, traffic->settings.heading_key, 360) * MQ_RADIANS;
}

double mq_traffic_most_speed(const MqSpace *space)
{
    return space->round ? MOST_METRES_A_SECOND : MOST_UNITS_A_SECOND;
}

static double most_speed(const MqTable *table)
{
    return mq_min(table->max_speed, mq_traffic_most_speed(&table->space));
}

static MqClues gather_clues(const MqTraffic *traffic, MqSlot object, bool continues)
{
    const MqTable *table = traffic->table;
    const MqTrace *trace = mq_trace(traffic, object);
    MqBytes values = mq_object_values(table, object);
    MqClues clues = {
        .at = mq_object(table, object)->at,
        .speed = number_in(values, traffic->settings.speed_key, most_speed(table)),
        .heading = heading_in(traffic, values),
        .route = route_in(traffic, values),
    };

    if (continues) {
        clues.moved = mq_space_distance(&table->space, trace->fix, clues.at);
        clues.seconds = mq_max(0, mq_seconds_from(trace->fixed, mq_object(table, object)->time));
    }
    return clues;
}

static void note_moved(MqTraffic *traffic, MqSlot object, MqReason reason, bool same_course)
{
    MqTrace *trace = mq_trace(traffic, object);

    if (!trace->moved)
        *mq_vec_push(&traffic->table->account, &traffic->moved) = object;
    trace->same_course = same_course && (!trace->moved || trace->same_course);
    trace->moved = true;
    trace->reason = reason;
    mq_object_mark_unsaved(traffic->table, object);
}

MqReason mq_traffic_reason(const MqTraffic *traffic, MqQuery *query, MqSlot object)
{
    const MqTouch *touch =
        mq_query_is_selective(query) ? mq_object_touch(traffic->table, object) : NULL;
    MqReason reason = mq_trace(traffic, object)->reason;

    if (touch && mq_query_refilters(query, MQ_OBJECTS, touch))
        reason.cause = MQ_CAUSE_FILTER;
    return reason;
}

MqReason mq_traffic_pair_reason(const MqTraffic *traffic, const MqAnchor *anchor, MqSlot object)
{
    if (anchor->query->starting)
        return mq_starting_reason(anchor->query, object);
    return mq_trace(traffic, object)->moved ? mq_traffic_reason(traffic, anchor->query, object)
                                            : anchor->reason;
}

static void stand(MqMotion *motion, MqPoint at)
{
    motion->origin = at;
    motion->speed = motion->from = motion->length = 0;
    motion->legs.count = 0;
}

/* Returns whether the object is still on the leg on which the previous fix found it. */
static bool set_course(MqTraffic *traffic, MqTrace *trace, MqBytes route, bool same_route)
{
    MqMotion *motion = &trace->motion;
    const MqNetwork *network = traffic->network;
    bool laid = same_route && motion->legs.count > 0;
    bool same = laid && motion->legs.items[0].link == trace->link;

    if (!same) {
        bool on_route = laid && motion->route_next != MQ_OFF_ROUTE && motion->route_next > 0;
        motion->network = network;
        motion->route_next =
            mq_route_after(network, route, trace->link, on_route ? motion->route_next - 1 : 0);
        mq_motion_lay(motion, &traffic->table->account, trace->link, route);
    }
    motion->from = mq_link_offset(network, trace->link, trace->offset);
    motion->origin =
        mq_line_point(&traffic->table->space, mq_link_road(network, trace->link), trace->offset);
    return same;
}

static void set_heading(const MqSpace *space, MqTrace *trace, const MqClues *clues, double speed)
{
    MqMotion *motion = &trace->motion;
    bool kept = motion->legs.count == 0 && motion->length > 0;

    if (!isnan(clues->heading)) {
        motion->heading = clues->heading;
    } else if (clues->moved > 0) {
        MqPoint back = mq_space_to_local(space, clues->at, trace->fix);
        motion->heading = atan2(-back.x, -back.y);
    } else if (!kept) {
        speed = 0;
    }
    stand(motion, clues->at);
    motion->length = speed * MQ_HEADING_SECONDS;
}

/* What the fix does not say about its speed, the way from the previous one does. */
static double speed_of(const MqTable *table, const MqClues *clues, double travelled, double before)
{
    if (!isnan(clues->speed))
        return clues->speed;
    if (clues->seconds == 0)
        return clues->moved == 0 ? before : 0;

    double speed = mq_max(0, travelled) / clues->seconds;
    return speed <= most_speed(table) ? speed : 0;
}

/* How a fix stands to the object's previous one. */
typedef struct Sequel {
    bool continues; /* the object can have come from there */
    bool same_route;
    bool repeats;   /* it tells the matcher nothing new */
    double heading; /* in radians, for a fix that has none; else NaN */
} Sequel;

static MqMatch match_fix(MqTraffic *traffic, MqSlot slot, MqClues clues, Sequel sequel)
{
    MqTrace *trace = mq_trace(traffic, slot);
    MqMatcher matcher = {traffic->network, traffic->settings.noise, traffic->settings.limit};
    bool has_shape = mq_object(traffic->table, slot)->has_shape;

    if (!sequel.continues || has_shape)
        trace->guesses.count = 0;
    if (!traffic->network || has_shape)
        return (MqMatch){.travelled = clues.moved};
    if (sequel.repeats && trace->guesses.count > 0)
        return (MqMatch){trace->link, trace->offset, 0};
    if (isnan(clues.heading))
        clues.heading = sequel.heading;
    return mq_match(&matcher, &clues, &traffic->table->account, &trace->guesses);
}

static void take_fix(MqTraffic *traffic, MqSlot slot, MqReason reason, Sequel sequel)
{
    MqTable *table = traffic->table;
    const MqObject *object = mq_object(table, slot);
    MqTrace *trace = mq_trace(traffic, slot);
    MqClues clues = gather_clues(traffic, slot, sequel.continues);
    MqMatch match = match_fix(traffic, slot, clues, sequel);
    double speed = speed_of(table, &clues, match.travelled, trace->motion.speed);
    bool same_course = false;

    mq_traffic_relink(traffic, slot, match.link);
    trace->offset = match.offset;
    if (!traffic->settings.predicts || object->has_shape)
        stand(&trace->motion, object->at);
    else if (match.link)
        same_course = set_course(traffic, trace, clues.route, sequel.same_route);
    else
        set_heading(&table->space, trace, &clues, speed);
    trace->motion.speed = trace->motion.length > 0 ? speed : 0;
    trace->motion.time = trace->fixed = object->time;
    trace->fix = object->at;
    trace->present = true;
    note_moved(traffic, slot, reason, same_course);
}

/* Its exits will say where it was. */
static void take_off(MqTraffic *traffic, MqSlot object, MqReason reason)
{
    MqTrace *trace = mq_trace(traffic, object);
    MqMotion *motion = &trace->motion;

    stand(motion,
          mq_motion_point(motion, &traffic->table->space, mq_motion_distance(motion, reason.at)));
    mq_vec_free(&motion->legs);
    mq_vec_free(&trace->guesses);
    mq_traffic_relink(traffic, object, 0);
    trace->present = false;
    note_moved(traffic, object, reason, false);
}

/* A row that is written again for another column's sake must not count as more evidence. */
static Sequel sequel_of(const MqTraffic *traffic, const MqTouch *touch)
{
    const MqObject *object = mq_object(traffic->table, touch->object);
    const MqTrace *trace = mq_trace(traffic, touch->object);
    MqBytes before = mq_table_values(traffic->table, touch->values);
    MqBytes after = mq_object_values(traffic->table, touch->object);
    bool same_place = mq_point_equal(object->at, trace->fix);
    bool same_fix = same_place && object->time == trace->fixed;
    Sequel sequel = {.continues = trace->present && (!touch->jumped || same_fix),
                     .same_route =
                         mq_bytes_equal(route_in(traffic, before), route_in(traffic, after)),
                     .heading = NAN};

    if (same_fix || (same_place && !traffic->table->timed)) {
        double old = heading_in(traffic, before), new = heading_in(traffic, after);
        sequel.repeats = sequel.same_route && (old == new || isnan(new));
    }
    return sequel;
}

static void follow_touch(MqTraffic *traffic, const MqTouch *touch)
{
    const MqTable *table = traffic->table;
    const MqObject *object = mq_object(table, touch->object);
    const MqTrace *trace = mq_trace(traffic, touch->object);

    if (!object->present) {
        if (trace->present)
            take_off(traffic, touch->object, touch->reason);
    } else if (touch->changed || !trace->present || object->time != trace->fixed) {
        Sequel sequel = sequel_of(traffic, touch);
        if (!sequel.continues)
            stand(&mq_trace(traffic, touch->object)->motion, object->at);
        take_fix(traffic, touch->object, touch->reason, sequel);
    }
}

static bool is_reshaped(const MqNetwork *network, MqSlot link)
{
    return mq_link_road(network, link)->changes & MQ_ROAD_RESHAPED;
}

/* Whether the network lost an edge that the match rests on, or has a new one that is nearer. */
static bool needs_rematch(const MqTraffic *traffic, const MqTrace *trace)
{
    const MqNetwork *network = traffic->network;
    const MqMotion *motion = &trace->motion;
    MqBox around =
        mq_cover_box(&traffic->table->space, (MqGeom){trace->fix, NULL}, traffic->settings.limit);
    MqPoint gap = mq_box_gap(around, network->reshaped);

    if (trace->link && is_reshaped(network, trace->link))
        return true;
    if (motion->legs.count > 0) {
        double distance = mq_motion_distance(motion, mq_table_now(traffic->table));
        if (is_reshaped(network, motion->legs.items[mq_motion_leg(motion, distance)].link))
            return true;
    }
    if (gap.x > 0 || gap.y > 0)
        return false;

    MqSlot nearest = mq_network_snap(network, trace->fix, traffic->settings.limit).edge;
    return nearest && is_reshaped(network, mq_link(nearest, MQ_SOURCE));
}

static bool course_stands(const MqTraffic *traffic, const MqMotion *motion, MqBytes route)
{
    for (uint32_t i = 0; i < motion->legs.count; i++) {
        MqSlot link = motion->legs.items[i].link;
        MqSlot next = i + 1 < motion->legs.count ? motion->legs.items[i + 1].link : 0;
        if (is_reshaped(traffic->network, link) ||
            mq_route_link(traffic->network, route, motion->route_next + i, link) != next)
            return false;
    }
    return true;
}

/* Starts again from where the object is taken to be, so that a closure moves nothing at once. */
static void lay_again(MqTraffic *traffic, MqSlot object, MqReason reason)
{
    MqMotion *motion = &mq_trace(traffic, object)->motion;
    double distance = mq_motion_distance(motion, reason.at);
    uint32_t index = mq_motion_leg(motion, distance);
    MqLeg leg = motion->legs.items[index];

    motion->origin = mq_motion_point(motion, &traffic->table->space, distance);
    motion->time = reason.at > motion->time ? reason.at : motion->time;
    motion->from = mq_min(distance - leg.start, mq_link_road(motion->network, leg.link)->length);
    motion->route_next += index;
    mq_motion_lay(motion, &traffic->table->account, leg.link, mq_traffic_route(traffic, object));
    note_moved(traffic, object, reason, false);
}

static void drop_reshaped_guesses(MqTraffic *traffic, MqSlot object)
{
    MqGuesses *guesses = &mq_trace(traffic, object)->guesses;
    uint32_t kept = 0;

    mq_vec_each (guess, guesses)
        if (!is_reshaped(traffic->network, guess->link))
            guesses->items[kept++] = *guess;
    if (kept < guesses->count)
        mq_object_mark_unsaved(traffic->table, object);
    guesses->count = kept;
}

/* Of the link at the last fix; NaN if the object was not matched, or has moved on to `at`. */
static double matched_heading(const MqTraffic *traffic, const MqTrace *trace, MqPoint at)
{
    if (!trace->link || !mq_point_equal(at, trace->fix))
        return NAN;

    const MqRoad *road = mq_link_road(traffic->network, trace->link);
    MqVicinity view = mq_vicinity(&traffic->table->space, trace->fix);
    MqPoint along = mq_line_direction(&view, road, mq_line_foot(&view, road).offset);
    return atan2(along.x, along.y) + (mq_link_end(trace->link) == MQ_SOURCE ? 0 : M_PI);
}

/* All that is kept of the old match is the way that the object was going. */
static void rematch(MqTraffic *traffic, MqSlot object, MqReason reason)
{
    MqTrace *trace = mq_trace(traffic, object);
    Sequel sequel = {.continues = true,
                     .heading =
                         matched_heading(traffic, trace, mq_object(traffic->table, object)->at)};

    trace->guesses.count = 0;
    trace->motion.legs.count = 0;
    trace->motion.length = 0;
    if (mq_object(traffic->table, object)->present)
        take_fix(traffic, object, reason, sequel);
}

static void follow_network(MqTraffic *traffic)
{
    MqTable *table = traffic->table;
    MqReason reason = {MQ_CAUSE_REFRESH, mq_table_now(table)};
    bool reshaped = traffic->network->changes & MQ_ROAD_RESHAPED;

    for (MqSlot object = 1; object < traffic->traces.count; object++) {
        MqTrace *trace = mq_trace(traffic, object);
        mq_interrupt();
        if (!trace->present)
            continue;
        if (reshaped)
            drop_reshaped_guesses(traffic, object);
        if (reshaped && needs_rematch(traffic, trace))
            rematch(traffic, object, reason);
        else if (!course_stands(traffic, &trace->motion, mq_traffic_route(traffic, object)))
            lay_again(traffic, object, reason);
    }
}

static void make_room(MqTraffic *traffic)
{
    (void)mq_vec_at(&traffic->table->account, &traffic->traces, traffic->table->objects.count);
}

static bool is_watched(const MqTraffic *traffic)
{
    mq_vec_each (query, &traffic->table->anchored)
        if (!(*query)->loading)
            return true;
    return traffic->holders > 0;
}

void mq_traffic_prepare(MqTraffic *traffic)
{
    MqTable *table = traffic->table;

    if (!traffic->stale)
        return;
    traffic->stale = false;
    traffic->renewed = traffic->holders > 0;
    traffic->network = mq_roads_network(table->engine, traffic->settings.network_id);
    make_room(traffic);
    for (MqSlot object = 1; object < table->objects.count; object++) {
        mq_interrupt();
        if (mq_object(table, object)->present && !mq_traffic_revive(traffic, object))
            take_fix(traffic, object, (MqReason){MQ_CAUSE_REFRESH, mq_table_now(table)},
                     (Sequel){.heading = NAN});
    }
    free_stored(traffic);
    if (!is_watched(traffic))
        mq_traffic_end_step(traffic);
}

/* Most fixes are matched to the edge of the one before. */
static void prefetch_ahead(const MqTraffic *traffic, const MqTouch *touch)
{
    const MqTable *table = traffic->table;

    if (table->touches.items + table->touches.count - touch <= MQ_PREFETCH_AHEAD)
        return;

    const MqTrace *trace = mq_trace(traffic, touch[MQ_PREFETCH_AHEAD].object);
    if (traffic->network && trace->link) {
        __builtin_prefetch(mq_link_road(traffic->network, trace->link));
        __builtin_prefetch(&mq_link_road(traffic->network, trace->link)->costs);
        __builtin_prefetch(trace->guesses.items);
    }
}

void mq_traffic_begin_step(MqTraffic *traffic)
{
    uint8_t upsetting = MQ_ROAD_RESHAPED | (traffic->settings.route_key ? MQ_ROAD_TOGGLED : 0);

    mq_traffic_prepare(traffic);
    make_room(traffic);
    if (traffic->network && (traffic->network->changes & upsetting))
        follow_network(traffic);
    mq_vec_each (touch, &traffic->table->touches) {
        mq_interrupt();
        prefetch_ahead(traffic, touch);
        follow_touch(traffic, touch);
    }
}

void mq_traffic_end_step(MqTraffic *traffic)
{
    for (uint32_t i = 0; i < traffic->moved.count; i++)
        mq_trace(traffic, traffic->moved.items[i])->moved = false;
    mq_vec_clear(&traffic->moved);
    traffic->renewed = false;
}
