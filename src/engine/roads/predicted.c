/*
 * Within and near, where objects or centres keep moving between fixes. A pair holds its periods,
 * and its timer is the refinement step: it rings when the first of them begins or ends.
 */
#include "engine/kinds/range.h"
#include "engine/roads/lookout.h"

/* One of a pair's periods. The pair's `rank` is the head of their list. */
typedef struct Booking {
    MqPeriod period;
    MqSlot next;
    bool shown; /* it is in the forecast */
} Booking;

typedef struct Predicted {
    MqRange range;
    MqLookout *lookout;
    MqTime forecast;
    MQ_VEC(Booking) bookings;
    MqPool pool;
    bool outdated; /* the forecast of the pair in hand */
} Predicted;

typedef struct Placed {
    bool restless;
} Placed;

static void init(MqQuery *query, MqSettings settings)
{
    Predicted *predicted = query->state;

    mq_kind_named(mq_setting(settings, "kind"))->init(query, settings);
    predicted->forecast = mq_setting_span(settings, "forecast");
    predicted->lookout = mq_lookout_acquire(query->objects, predicted->forecast);
    if (mq_query_is_selective(query))
        *mq_vec_push(&query->objects->account, &predicted->lookout->selective) = query;
}

static void free_predicted(MqQuery *query)
{
    Predicted *predicted = query->state;

    mq_vec_remove(&predicted->lookout->selective, query);
    mq_lookout_release(predicted->lookout);
    mq_vec_free(&predicted->bookings);
    mq_vec_free(&predicted->pool.spare);
    mq_range_free(query);
}

static size_t weigh(const MqQuery *query)
{
    const Predicted *predicted = query->state;
    return mq_vec_bytes(&predicted->bookings) + mq_vec_bytes(&predicted->pool.spare);
}

const MqTrace *mq_predicted_trace(const MqAnchor *anchor)
{
    const MqQuery *query = anchor->query;
    const MqTraffic *traffic = query->anchors ? mq_roads_traffic(query->anchors) : NULL;

    if (!traffic || !traffic->settings.predicts || query->transforms ||
        anchor->row >= traffic->traces.count || mq_object(query->anchors, anchor->row)->has_shape)
        return NULL;
    return mq_trace(traffic, anchor->row);
}

bool mq_predicted_is_restless(const MqAnchor *anchor)
{
    return ((const Placed *)anchor->state)->restless;
}

static void set_restless(const MqAnchor *anchor, bool restless)
{
    const Predicted *predicted = anchor->query->state;
    Placed *placed = anchor->state;

    predicted->lookout->restless += (uint32_t)restless - (uint32_t)placed->restless;
    placed->restless = restless;
}

static Booking *booking(const Predicted *predicted, MqSlot slot)
{
    return &predicted->bookings.items[slot];
}

static void cancel_first(Predicted *predicted, MqSlot *head)
{
    MqSlot slot = *head;

    predicted->outdated |= booking(predicted, slot)->shown;
    *head = booking(predicted, slot)->next;
    mq_pool_give(&predicted->lookout->table->account, &predicted->pool, slot);
}

static void rebook(Predicted *predicted, Booking *old, MqPeriod period)
{
    predicted->outdated |=
        old->shown && (old->period.from != period.from || old->period.to != period.to);
    old->period = period;
}

static void book(Predicted *predicted, MqPair *pair, const MqPeriods *periods)
{
    MqAccount *account = &predicted->lookout->table->account;

    /* So that the vector does not move under `link`. */
    (void)mq_vec_at(account, &predicted->bookings, predicted->pool.last + periods->count);

    MqSlot *link = &pair->rank;
    mq_vec_each (period, periods) {
        if (!*link) {
            *link = mq_pool_take(&predicted->pool);
            *booking(predicted, *link) = (Booking){0};
        }
        rebook(predicted, booking(predicted, *link), *period);
        link = &booking(predicted, *link)->next;
    }
    while (*link)
        cancel_first(predicted, link);
}

/* These keep their order, which the sorting of a step's changes would not. */
static void write_forecast(const MqAnchor *anchor, MqSlot pair, MqEvent event, MqPeriod period)
{
    MqQuery *query = anchor->query;

    if (query->starting)
        return;
    mq_change_write(&(MqChange){.event = event,
                                .reason = {MQ_CAUSE_TIMER, period.from},
                                .object = mq_pair(query->objects, pair)->object,
                                .until = period.to,
                                .has_point = true,
                                .query = query,
                                .row = anchor->row});
}

static void write_shown(const MqAnchor *anchor, MqSlot pair)
{
    const Predicted *predicted = anchor->query->state;

    for (MqSlot slot = mq_pair(anchor->query->objects, pair)->rank; slot;
         slot = booking(predicted, slot)->next)
        if (booking(predicted, slot)->shown)
            write_forecast(anchor, pair, MQ_FORECAST, booking(predicted, slot)->period);
}

/* Brings the pair's forecast up to a time, and returns when the next period comes into it. */
static MqTime show(const MqAnchor *anchor, MqSlot pair, MqTime time)
{
    Predicted *predicted = anchor->query->state;
    MqTime next = MQ_NEVER;
    bool had_rows = predicted->outdated;

    for (MqSlot slot = mq_pair(anchor->query->objects, pair)->rank; slot && predicted->forecast;
         slot = booking(predicted, slot)->next) {
        Booking *each = booking(predicted, slot);
        MqPeriod period = each->period;
        bool lasts = period.from != MQ_NEVER &&
                     period.to >= mq_time_add(period.from, predicted->range.stays.debounce);
        bool shown = lasts && period.from <= mq_time_add(time, predicted->forecast);
        if (lasts && !shown && next == MQ_NEVER)
            next = period.from - predicted->forecast;
        had_rows |= each->shown;
        predicted->outdated |= shown != each->shown;
        each->shown = shown;
    }
    if (predicted->outdated && had_rows)
        write_forecast(anchor, pair, MQ_UNFORECAST, (MqPeriod){0});
    if (predicted->outdated)
        write_shown(anchor, pair);
    predicted->outdated = false;
    return next;
}

static MqTime earlier(MqTime a, MqTime b)
{
    return a < b ? a : b;
}

static MqTime later(MqTime a, MqTime b)
{
    return a > b ? a : b;
}

/* The boundary counts, so an object has left only a moment after its period ends. */
static MqTime next_crossing(const Predicted *predicted, const MqPair *pair)
{
    if (!pair->rank)
        return MQ_NEVER;

    const MqPeriod *period = &booking(predicted, pair->rank)->period;
    return pair->flags & MQ_STAY_INSIDE ? mq_time_add(period->to, 1) : period->from;
}

static MqChart *object_chart(const Predicted *predicted, MqSlot object)
{
    return &predicted->lookout->objects.charts.items[object];
}

/* Makes the pair what its periods say at a time, and sets its timer. It may end the pair. */
static void refine(MqAnchor *anchor, MqSlot slot, MqTime time, MqReason reason)
{
    Predicted *predicted = anchor->query->state;
    MqTable *table = anchor->query->objects;
    MqPair *pair = mq_pair(table, slot);
    MqChart *chart = object_chart(predicted, pair->object);

    while (pair->rank && booking(predicted, pair->rank)->period.to < time) {
        double exit = booking(predicted, pair->rank)->period.exit;
        if (!mq_predicted_is_restless(anchor))
            chart->settled = mq_max(chart->settled, nextafter(exit, INFINITY));
        cancel_first(predicted, &pair->rank);
    }
    pair->flags |= MQ_STAY_HELD;
    mq_stay_set(anchor, pair->object, slot,
                pair->rank && booking(predicted, pair->rank)->period.from <= time, reason);

    MqTime due = earlier(show(anchor, slot, time), next_crossing(predicted, pair));
    mq_timers_set(&table->pair_timers, slot, earlier(due, mq_stay_due(anchor->query, slot)));
    table->header_unsaved = true; /* for the time up to which it is refined */
    if (!pair->rank && !(pair->flags & MQ_STAY_MEMBER))
        mq_pair_free(table, slot);
}

/*
 * The time from which a pair is worked out. Timers then catch up from there, unless one has already
 * spoken of a later time: a fix that arrives late must not take back an event only to repeat it.
 */
static MqTime time_in_hand(const MqAnchor *anchor, MqSlot object)
{
    const Predicted *predicted = anchor->query->state;
    const MqChart *chart = object_chart(predicted, object);
    MqTime now = mq_table_now(anchor->query->objects);
    MqTime time =
        later(chart->begins, predicted->lookout->anchors.charts.items[anchor->slot].begins);

    return chart->spoken > time ? now : earlier(time, now);
}

/* A period that is under way keeps its beginning. */
static MqTime beginning(const Predicted *predicted, const MqPair *pair, MqTime time)
{
    if (!(pair->flags & MQ_STAY_INSIDE))
        return time;
    if (pair->rank)
        return earlier(time, booking(predicted, pair->rank)->period.from);
    return pair->flags & MQ_STAY_MEMBER ? earlier(time, pair->since) : time;
}

/* Returns whether the pair is sure. A forecast looks beyond the charts, so none of its pairs is. */
static bool find_periods(const MqAnchor *anchor, MqSlot object, bool inside, MqTime time)
{
    const MqQuery *query = anchor->query;
    const Predicted *predicted = query->state;
    MqLookout *lookout = predicted->lookout;
    const MqTrace *center = mq_predicted_trace(anchor);
    MqEncounter encounter = {
        .space = &query->objects->space,
        .zone = &anchor->zone,
        .anchor = center ? &center->motion : NULL,
        .object = &mq_trace(lookout->traffic, object)->motion,
        .shape = mq_object_geom(query->objects, object).shape,
        .margin = predicted->range.margin,
        .inside = inside,
        .wants_end = predicted->forecast > 0,
        .from = time,
    };
    MqChart *chart = object_chart(predicted, object);
    const MqChart *anchor_chart = &lookout->anchors.charts.items[anchor->slot];

    encounter.center =
        encounter.anchor ? mq_object(query->anchors, anchor->row)->at : anchor->zone.geom.at;
    encounter.until = earlier(mq_chart_horizon(chart, encounter.object),
                              mq_chart_horizon(anchor_chart, encounter.anchor));
    encounter.leeway = mq_chart_leeway(chart, encounter.object, time) +
                       mq_chart_leeway(anchor_chart, encounter.anchor, time);

    bool deep =
        mq_periods_find(&encounter, &query->objects->account, &lookout->passes, &lookout->periods);
    /* The periods of an object at rest say nothing of the way ahead either. */
    if (!mq_predicted_is_restless(anchor))
        chart->settled = encounter.object->speed > 0
                             ? mq_max(chart->settled, mq_motion_distance(encounter.object, time))
                             : INFINITY;
    lookout->work.candidates++;
    return deep && !predicted->forecast;
}

void mq_predicted_meet(MqAnchor *anchor, MqSlot object, MqSlot pair, MqReason reason)
{
    Predicted *predicted = anchor->query->state;
    MqTable *table = anchor->query->objects;
    MqPeriods *periods = &predicted->lookout->periods;
    MqTime time = time_in_hand(anchor, object);
    bool inside = pair && (mq_pair(table, pair)->flags & MQ_STAY_INSIDE);
    bool sure = find_periods(anchor, object, inside, time);

    if (!pair && periods->count == 0)
        return;
    if (!pair)
        pair = mq_pair_new(anchor, object);
    *mq_vec_at(&table->account, &predicted->lookout->sure, pair) = sure;
    if (periods->count > 0 && periods->items[0].from == time)
        periods->items[0].from = beginning(predicted, mq_pair(table, pair), time);
    book(predicted, mq_pair(table, pair), periods);
    refine(anchor, pair, time, (MqReason){reason.cause, time});
}

void mq_predicted_adjust(MqAnchor *anchor, MqSlot slot, MqReason reason)
{
    Predicted *predicted = anchor->query->state;
    const MqPair *pair = mq_pair(anchor->query->objects, slot);
    const MqMotion *motion = &mq_trace(predicted->lookout->traffic, pair->object)->motion;
    MqTime time = time_in_hand(anchor, pair->object), begun = beginning(predicted, pair, time);

    for (MqSlot each = pair->rank; each; each = booking(predicted, each)->next) {
        MqPeriod period = booking(predicted, each)->period;
        period.from = mq_motion_time(motion, period.entry);
        period.to = mq_motion_time(motion, period.exit);
        if (period.exit < motion->from)
            period.to = MQ_DAWN;
        else if (motion->speed == 0)
            period.to = MQ_NEVER;
        if (period.from <= time || period.entry <= motion->from)
            period.from = begun;
        rebook(predicted, booking(predicted, each), period);
    }
    predicted->lookout->work.adjustments++;
    refine(anchor, slot, time, (MqReason){reason.cause, time});
}

static void ring(MqAnchor *anchor, MqSlot slot, MqTime due)
{
    Predicted *predicted = anchor->query->state;
    MqPair *pair = mq_pair(anchor->query->objects, slot);
    MqReason reason = {MQ_CAUSE_TIMER, due};

    if (mq_stay_due(anchor->query, slot) <= due)
        mq_stay_ring(anchor, slot, mq_stay_due(anchor->query, slot));
    if (next_crossing(predicted, pair) <= due) {
        MqChart *chart = object_chart(predicted, pair->object);
        reason.at = next_crossing(predicted, pair) - !!(pair->flags & MQ_STAY_INSIDE);
        chart->spoken = later(chart->spoken, due);
    }
    refine(anchor, slot, due, reason);
}

static void place(MqAnchor *anchor, const MqZone *before)
{
    const Predicted *predicted = anchor->query->state;
    bool moves = mq_predicted_trace(anchor) != NULL;
    bool same_form = before && before->distance == anchor->zone.distance;
    MqTime now = mq_table_now(anchor->query->objects);

    set_restless(anchor, moves || predicted->range.margin > 0);
    mq_lookout_chart_anchor(predicted->lookout, anchor,
                            anchor->query->starting ? predicted->lookout->starts
                                                    : earlier(now, anchor->reason.at),
                            same_form);
}

/* The lookout brings the two together, once the step has moved every anchor. */
static void meet(MqAnchor *anchor, MqVisit *visit, MqSlot pair)
{
}

static void settle(MqAnchor *anchor)
{
    mq_lookout_scan(((Predicted *)anchor->query->state)->lookout, anchor);
}

static void part(MqAnchor *anchor, MqSlot pair, MqReason reason)
{
    Predicted *predicted = anchor->query->state;

    book(predicted, mq_pair(anchor->query->objects, pair), &(MqPeriods){0});
    show(anchor, pair, reason.at);
    mq_stay_part(anchor, pair, reason);
}

static void free_anchor(MqAnchor *anchor)
{
    set_restless(anchor, false);
    mq_lookout_drop_anchor(((Predicted *)anchor->query->state)->lookout, anchor);
}

static void list(MqAnchor *anchor)
{
    const MqTable *table = anchor->query->objects;

    mq_stays_list(anchor);
    for (MqSlot pair = anchor->pairs; pair; pair = mq_pair(table, pair)->next_of_anchor)
        write_shown(anchor, pair);
}

/* Periods are not stored, so the forecast is listed again at every start. */
static void started(MqQuery *query)
{
    query->unpublished += ((const Predicted *)query->state)->forecast > 0;
}

const MqKind mq_predicted_kind = {
    .name = "predicted",
    .state_size = sizeof(Predicted),
    .anchor_state_size = sizeof(Placed),
    .init = init,
    .free = free_predicted,
    .shape = mq_range_shape,
    .place = place,
    .meet = meet,
    .part = part,
    .settle = settle,
    .free_anchor = free_anchor,
    .weigh = weigh,
    .list = list,
    .ring = ring,
    .journal_all = mq_stays_journal,
    .restore = mq_stay_restore,
    .started = started,
};
