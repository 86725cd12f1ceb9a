/* Traces as stored records. They name edges by id, as slots do not outlive a restart. */
#include <float.h>

#include "engine/roads/roads.h"
#include "engine/roads/traffic.h"

static void put_link(MqBuffer *out, const MqNetwork *network, MqSlot link)
{
    mq_put_bytes(out, link ? mq_road_id(network, mq_link_edge(link)) : (MqBytes){0});
    mq_put_u8(out, (uint8_t)mq_link_end(link));
}

static MqSlot get_link(MqReader *in, const MqNetwork *network)
{
    MqBytes id = mq_get_bytes(in);
    int end = mq_get_u8(in) ? MQ_TARGET : MQ_SOURCE;
    MqSlot edge = network && id.size > 0 ? mq_road_find(network, id) : 0;

    in->broken |= id.size > 0 && !edge;
    return edge ? mq_link(edge, end) : 0;
}

/* The course follows from its first link and the route. */
static void put_motion(MqBuffer *out, const MqMotion *motion)
{
    put_link(out, motion->network, motion->legs.count > 0 ? motion->legs.items[0].link : 0);
    mq_put_u32(out, motion->route_next);
    mq_put_i64(out, motion->time);
    mq_put_f64(out, motion->origin.x);
    mq_put_f64(out, motion->origin.y);
    mq_put_f64(out, motion->speed);
    mq_put_f64(out, motion->legs.count > 0 ? motion->from : motion->heading);
}

static void get_motion(MqReader *in, MqTraffic *traffic, MqSlot object)
{
    MqMotion *motion = &mq_trace(traffic, object)->motion;
    MqSlot link = get_link(in, traffic->network);

    motion->network = traffic->network;
    motion->route_next = mq_get_u32(in);
    motion->time = mq_get_i64(in);
    motion->origin.x = mq_get_f64(in);
    motion->origin.y = mq_get_f64(in);
    motion->speed = mq_get_f64(in);
    *(link ? &motion->from : &motion->heading) = mq_get_f64(in);
    motion->length = motion->speed * MQ_HEADING_SECONDS;
    if (link)
        mq_motion_lay(motion, &traffic->table->account, link, mq_traffic_route(traffic, object));
}

/* A lone bare guess says no more than the match, and is left out. */
static void put_guesses(MqBuffer *out, const MqNetwork *network, const MqGuesses *guesses)
{
    uint32_t count = guesses->count == 1 && guesses->items->bare ? 0 : guesses->count;

    mq_put_u8(out, (uint8_t)count);
    for (uint32_t i = 0; i < count; i++) {
        const MqGuess *guess = &guesses->items[i];
        put_link(out, network, guess->link);
        mq_put(out, &guess->cost, sizeof guess->cost);
        mq_put(out, &guess->seen, sizeof guess->seen);
        mq_put_u8(out, guess->bare);
        if (!guess->bare)
            mq_put(out, guess->paces, sizeof guess->paces);
    }
}

static void get_floats(MqReader *in, void *floats, size_t size)
{
    MqBytes bytes = mq_get(in, size);

    if (!in->broken)
        memcpy(floats, bytes.data, size);
}

static void get_guesses(MqReader *in, MqTraffic *traffic, MqTrace *trace, MqSlot link)
{
    MqAccount *account = &traffic->table->account;
    int count = mq_get_u8(in);

    if (count == 0 && link)
        *mq_vec_push(account, &trace->guesses) =
            (MqGuess){.link = link,
                      .seen = (float)mq_link_offset(traffic->network, link, trace->offset),
                      .bare = true};
    for (; count > 0; count--) {
        MqGuess guess = {.link = get_link(in, traffic->network)};
        get_floats(in, &guess.cost, sizeof guess.cost);
        get_floats(in, &guess.seen, sizeof guess.seen);
        guess.bare = mq_get_u8(in);
        if (!guess.bare)
            get_floats(in, guess.paces, sizeof guess.paces);
        if (in->broken || !guess.link)
            return;
        *mq_vec_push(account, &trace->guesses) = guess;
    }
}

void mq_traffic_save(MqTraffic *traffic, MqSlot object, MqSink *sink)
{
    const MqTrace *trace = mq_trace(traffic, object);
    MqBuffer *out = &sink->piece;
    size_t begun = mq_roads_begin_record(out, MQ_STORED_TRACE);

    mq_put_bytes(out, mq_object_id(traffic->table, object));
    put_link(out, traffic->network, trace->link);
    mq_put_f64(out, trace->link ? mq_place_fraction(traffic->network, mq_trace_place(trace)) : 0);
    mq_put_f64(out, trace->offset);
    put_guesses(out, traffic->network, &trace->guesses);
    if (traffic->settings.predicts)
        put_motion(out, &trace->motion);
    mq_roads_end_record(traffic->table, sink, begun);
}

void mq_traffic_restore(MqTraffic *traffic, MqReader *record)
{
    MqTable *table = traffic->table;
    MqSlot object = mq_dict_find(&table->ids, mq_get_bytes(record));
    MqBuffer *stored = mq_vec_at(&table->account, &traffic->stored, object);
    MqBytes rest = mq_get(record, (size_t)(record->end - record->at));

    mq_free(stored->data);
    *stored =
        (MqBuffer){&table->account, mq_resize(&table->account, NULL, rest.size), 0, rest.size};
    mq_put(stored, rest.data, rest.size);
}

static MqReader stored_reader(const MqTraffic *traffic, MqSlot object)
{
    return mq_reader(traffic && object < traffic->stored.count
                         ? mq_buffer_bytes(&traffic->stored.items[object])
                         : (MqBytes){0});
}

MqStoredMatch mq_traffic_stored_match(const MqTraffic *traffic, MqSlot object)
{
    MqReader in = stored_reader(traffic, object);
    MqStoredMatch match = {.edge_id = mq_get_bytes(&in)};

    match.forward = mq_get_u8(&in) == MQ_SOURCE;
    match.fraction = mq_get_f64(&in);
    return match;
}

static bool lies_in(double number, double most)
{
    return number >= 0 && number <= most;
}

static bool is_possible_pace(MqPackedPace pace)
{
    return pace.cost > -1 && isfinite(pace.at) && isfinite(pace.covariance) &&
           lies_in(pace.speed, FLT_MAX) && lies_in(pace.at_variance, FLT_MAX) &&
           lies_in(pace.speed_variance, FLT_MAX);
}

/* The best is the match, and the costs count from it. Rounding may put one a hair below. */
static bool are_possible_guesses(const MqNetwork *network, const MqGuesses *guesses, MqSlot link)
{
    mq_vec_each (guess, guesses)
        if (!(guess->cost > -1 && isfinite(guess->cost)) ||
            !lies_in(guess->seen, (float)mq_link_road(network, guess->link)->length) ||
            !is_possible_pace(guess->paces[MQ_KEEPING]) ||
            !is_possible_pace(guess->paces[MQ_CHANGING]))
            return false;
    return guesses->count == 0 || (guesses->count <= MQ_GUESSES && guesses->items->link == link &&
                                   guesses->items->cost == 0);
}

/* Only damage makes it otherwise. */
static bool is_possible(const MqTraffic *traffic, const MqTrace *trace, MqSlot link)
{
    const MqMotion *motion = &trace->motion;

    return (!link || lies_in(trace->offset, mq_link_road(traffic->network, link)->length)) &&
           are_possible_guesses(traffic->network, &trace->guesses, link) &&
           !mq_space_problem(&traffic->table->space, (MqGeom){motion->origin, NULL}) &&
           lies_in(motion->speed, mq_traffic_most_speed(&traffic->table->space)) &&
           lies_in(motion->from, motion->length) && isfinite(motion->heading) &&
           motion->time >= trace->fixed;
}

bool mq_traffic_revive(MqTraffic *traffic, MqSlot object)
{
    const MqObject *row = mq_object(traffic->table, object);
    MqTrace *trace = mq_trace(traffic, object);
    MqReader in = stored_reader(traffic, object);
    MqSlot link = get_link(&in, traffic->network);

    (void)mq_get_f64(&in); /* the fraction */
    trace->offset = mq_get_f64(&in);
    get_guesses(&in, traffic, trace, link);
    trace->motion.origin = trace->fix = row->at;
    trace->motion.time = trace->fixed = row->time;
    if (traffic->settings.predicts)
        get_motion(&in, traffic, object);
    if (in.broken || !is_possible(traffic, trace, link)) {
        mq_vec_free(&trace->motion.legs);
        trace->motion = (MqMotion){0};
        return false;
    }
    mq_traffic_relink(traffic, object, link);
    trace->present = true;
    return true;
}
