#include "engine/roads/lookout.h"

/* A chart lasts at least this many seconds, or as long again as the motion has lasted. */
#define LEAST_LOOKAHEAD 30.0

/* Marks, in `pair_of`, a party that has been met. */
#define MET UINT32_MAX

/* How much of an object's periods its new motion leaves standing. */
typedef enum Renewal {
    ADJUSTED, /* the same chart, and all that was found of the course ahead */
    RETRACED, /* the same chart, but it is behind where that begins */
    RECHARTED
} Renewal;

static void open_charted(MqCharted *charted, MqAccount *account)
{
    *charted = (MqCharted){.index.account = account, .renewals.account = account};
    charted->root = mq_rtree_new(&charted->index);
}

static void close_charted(MqCharted *charted)
{
    mq_vec_free(&charted->charts);
    mq_forest_free(&charted->index);
    mq_timers_free(&charted->renewals);
}

static MqChart *chart_of(MqCharted *charted, MqSlot slot)
{
    return mq_vec_at(charted->index.account, &charted->charts, slot);
}

static void arm(const MqLookout *lookout, MqCharted *charted, MqSlot slot, const MqMotion *motion)
{
    const MqChart *chart = chart_of(charted, slot);
    MqTime due = mq_chart_horizon(chart, motion);

    if (due != MQ_NEVER)
        due = due > mq_time_add(chart->begins, lookout->forecast) ? due - lookout->forecast
                                                                  : chart->begins + 1;
    mq_timers_set(&charted->renewals, slot, due);
}

static double seconds_needed(const MqLookout *lookout, const MqMotion *motion, MqTime begins)
{
    return mq_max(0, mq_seconds_from(motion->time, begins)) + (double)lookout->forecast / MQ_SECOND;
}

/* It reaches back to the fix, so that it still serves an object that was slower than expected. */
static double chart_start(const MqMotion *motion, MqTime begins)
{
    double distance = mq_motion_distance(motion, begins);
    return motion->legs.count > 0 && mq_motion_leg(motion, distance) == 0 ? motion->from : distance;
}

/* It runs to the end of a leg, so that any speed on that leg finds its periods ready. */
static double chart_end(const MqLookout *lookout, const MqMotion *motion, MqTime begins)
{
    double lookahead = mq_max(LEAST_LOOKAHEAD, mq_seconds_from(motion->time, begins));
    double end = mq_motion_after(motion, seconds_needed(lookout, motion, begins) + lookahead);

    if (motion->legs.count == 0 || motion->speed == 0)
        return end;

    uint32_t next = mq_motion_leg(motion, end) + 1;
    return next < motion->legs.count ? motion->legs.items[next].start : motion->length;
}

/* Whether the fix of this step kept to the course, and the chart covers enough of what is left. */
static bool chart_serves(const MqLookout *lookout, const MqCharted *charted, MqSlot slot,
                         const MqTrace *trace, MqTime begins)
{
    if (!trace->moved || !trace->same_course || !mq_forest_has(&charted->index, slot))
        return false;

    const MqChart *chart = &charted->charts.items[slot];
    const MqMotion *motion = &trace->motion;
    double needed = mq_motion_after(motion, seconds_needed(lookout, motion, begins) + 1);
    return mq_motion_distance(motion, begins) >= chart->start &&
           (needed < chart->end || chart->end >= motion->length);
}

static void file_chart(MqCharted *charted, MqSlot slot, MqBox box)
{
    chart_of(charted, slot)->box = box;
    if (mq_forest_has(&charted->index, slot))
        mq_rtree_move(&charted->index, slot, box);
    else
        mq_rtree_insert(&charted->index, charted->root, slot, box);
}

static void drop_chart(MqCharted *charted, MqSlot slot)
{
    if (mq_forest_has(&charted->index, slot))
        mq_rtree_remove(&charted->index, slot);
    mq_timers_set(&charted->renewals, slot, MQ_NEVER);
}

static void chart_object(MqLookout *lookout, MqSlot object)
{
    const MqTable *table = lookout->table;
    const MqMotion *motion = &mq_trace(lookout->traffic, object)->motion;
    MqChart *chart = chart_of(&lookout->objects, object);

    if (!mq_forest_has(&lookout->objects.index, object))
        chart->spoken = MQ_DAWN;
    chart->start = chart_start(motion, chart->begins);
    chart->end = chart_end(lookout, motion, chart->begins);
    chart->settled = mq_motion_distance(motion, chart->begins);
    file_chart(&lookout->objects, object,
               mq_object(table, object)->has_shape
                   ? mq_cover_box(&table->space, mq_object_geom(table, object), 0)
                   : mq_motion_box(motion, &table->space, chart->start, chart->end, 0));
    arm(lookout, &lookout->objects, object, motion);
}

/* The box of a zone that a motion carries. In the plane, a window is part of the zone's shape. */
static MqBox swept_box(const MqAnchor *anchor, const MqMotion *motion, double from, double to)
{
    const MqTable *table = anchor->query->objects;
    MqBox box = mq_motion_box(motion, &table->space, from, to, mq_zone_reach(&anchor->zone));

    if (!anchor->zone.geom.shape)
        return box;

    MqPoint center = mq_object(anchor->query->anchors, anchor->row)->at;
    MqBox window = anchor->zone.geom.shape->box;
    return (MqBox){box.min_x + (window.min_x - center.x), box.min_y + (window.min_y - center.y),
                   box.max_x + (window.max_x - center.x), box.max_y + (window.max_y - center.y)};
}

static void draw_anchor_chart(MqLookout *lookout, const MqAnchor *anchor, const MqMotion *motion)
{
    MqChart *chart = chart_of(&lookout->anchors, anchor->slot);

    chart->start = motion ? chart_start(motion, chart->begins) : 0;
    chart->end = motion ? chart_end(lookout, motion, chart->begins) : 0;
    file_chart(&lookout->anchors, anchor->slot,
               motion ? swept_box(anchor, motion, chart->start, chart->end)
                      : mq_cover_box(&lookout->table->space, anchor->zone.geom,
                                     mq_zone_reach(&anchor->zone)));
}

void mq_lookout_chart_anchor(MqLookout *lookout, MqAnchor *anchor, MqTime begins, bool same_form)
{
    const MqTrace *trace = mq_predicted_trace(anchor);
    const MqMotion *motion = trace ? &trace->motion : NULL;
    MqChart *chart = chart_of(&lookout->anchors, anchor->slot);

    lookout->table->header_unsaved = true; /* for the time up to which it is refined */
    chart->begins = begins;
    chart->kept = same_form && trace && !anchor->unsettled &&
                  chart_serves(lookout, &lookout->anchors, anchor->slot, trace, begins);
    if (!chart->kept)
        draw_anchor_chart(lookout, anchor, motion);
    arm(lookout, &lookout->anchors, anchor->slot, motion);
    mq_anchor_unsettle(anchor, anchor->reason);
}

void mq_lookout_drop_anchor(MqLookout *lookout, const MqAnchor *anchor)
{
    drop_chart(&lookout->anchors, anchor->slot);
}

/* After a restart, time goes on from where the results stood, so that no crossing is lost. */
static MqTime starting_time(const MqTable *table)
{
    const MqRoads *roads = table->roads;
    MqTime now = mq_table_now(table);

    return roads->resumes && roads->refined != MQ_DAWN && roads->refined < now ? roads->refined
                                                                               : now;
}

/* The queries that are already there learn of the longer charts when these ring. */
static void chart_all_objects(MqLookout *lookout)
{
    MqTable *table = lookout->table;
    MqTime now = starting_time(table);

    for (MqSlot object = 1; object < table->objects.count; object++) {
        mq_interrupt();
        if (!mq_object(table, object)->present)
            continue;
        chart_of(&lookout->objects, object)->begins = now;
        chart_object(lookout, object);
        if (lookout->queries > 0) {
            chart_of(&lookout->objects, object)->start = INFINITY; /* no fix may keep it */
            mq_timers_set(&lookout->objects.renewals, object, now);
        }
    }
    for (MqSlot anchor = 1; anchor < lookout->anchors.charts.count; anchor++)
        if (mq_timers_get(&lookout->anchors.renewals, anchor) != MQ_NEVER)
            mq_timers_set(&lookout->anchors.renewals, anchor, now);
    mq_rtree_pack(&lookout->objects.index, lookout->objects.root);
}

MqLookout *mq_lookout_acquire(MqTable *table, MqTime forecast)
{
    MqTraffic *traffic = mq_roads_hold(table);
    MqLookout *lookout = table->roads->lookout;

    if (!lookout) {
        lookout = table->roads->lookout = mq_alloc(&table->account, sizeof *lookout);
        *lookout = (MqLookout){.table = table, .traffic = traffic, .forecast = -1};
        open_charted(&lookout->objects, &table->account);
        open_charted(&lookout->anchors, &table->account);
    }
    if (forecast > lookout->forecast) {
        lookout->forecast = forecast;
        chart_all_objects(lookout);
    }
    lookout->starts = starting_time(table);
    lookout->queries++;
    return lookout;
}

void mq_lookout_release(MqLookout *lookout)
{
    MqTable *table = lookout->table;

    if (--lookout->queries == 0) {
        close_charted(&lookout->objects);
        close_charted(&lookout->anchors);
        mq_vec_free(&lookout->due);
        mq_vec_free(&lookout->due_anchors);
        mq_vec_free(&lookout->selective);
        mq_vec_free(&lookout->sure);
        mq_vec_free(&lookout->found);
        mq_vec_free(&lookout->pair_of);
        mq_vec_free(&lookout->passes);
        mq_vec_free(&lookout->periods);
        mq_free(lookout);
        table->roads->lookout = NULL;
    }
    mq_roads_release(table);
}

/* A pair that is sure counts as met, for as long as both charts are kept. */
static void note_pair(MqLookout *lookout, MqSlot other, MqSlot pair, bool kept)
{
    bool *sure = mq_vec_at(&lookout->table->account, &lookout->sure, pair);

    *sure &= kept;
    *mq_vec_push(&lookout->table->account, &lookout->found) = other;
    *mq_vec_at(&lookout->table->account, &lookout->pair_of, other) = *sure ? MET : pair;
}

/* Gives the pair with a party that was found, which may be 0. False if the party has been met. */
static bool take_found(MqLookout *lookout, MqSlot other, MqSlot *pair)
{
    MqSlot *noted = mq_vec_at(&lookout->table->account, &lookout->pair_of, other);

    *pair = *noted;
    *noted = MET;
    return *pair != MET;
}

static void forget_found(MqLookout *lookout)
{
    mq_vec_each (other, &lookout->found)
        lookout->pair_of.items[*other] = 0;
    lookout->found.count = 0;
}

static void search(MqLookout *lookout, const MqCharted *among, MqBox box)
{
    mq_rtree_search(&among->index, among->root, box, &lookout->found);
    lookout->work.searches++;
}

static void bring_together(MqAnchor *anchor, MqSlot object, MqSlot pair, MqReason reason)
{
    MqQuery *query = anchor->query;

    if (query->failure)
        return;
    if (mq_object(query->objects, object)->present && mq_anchor_may_pair(anchor, object))
        mq_predicted_meet(anchor, object, pair, reason);
    else if (pair)
        query->kind->part(anchor, pair, reason);
}

void mq_lookout_scan(MqLookout *lookout, MqAnchor *anchor)
{
    const MqTable *table = lookout->table;
    const MqChart *chart = chart_of(&lookout->anchors, anchor->slot);

    for (MqSlot pair = anchor->pairs; pair; pair = mq_pair(table, pair)->next_of_anchor)
        note_pair(lookout, mq_pair(table, pair)->object, pair, chart->kept);
    search(lookout, &lookout->objects, chart->box);
    mq_vec_each (object, &lookout->found) {
        MqSlot pair;
        if (take_found(lookout, *object, &pair))
            bring_together(anchor, *object, pair,
                           mq_traffic_pair_reason(lookout->traffic, anchor, *object));
    }
    forget_found(lookout);
}

/* An anchor that is unsettled will find the object by itself. */
static void visit_anchors(MqLookout *lookout, MqSlot object, Renewal renewal)
{
    const MqTable *table = lookout->table;
    const MqChart *chart = chart_of(&lookout->objects, object);

    for (MqSlot pair = mq_object(table, object)->pairs; pair;
         pair = mq_pair(table, pair)->next_of_object)
        if (mq_anchor(table, mq_pair(table, pair)->anchor)->query->kind == &mq_predicted_kind)
            note_pair(lookout, mq_pair(table, pair)->anchor, pair, renewal != RECHARTED);
    if (renewal != ADJUSTED || lookout->restless > 0)
        search(lookout, &lookout->anchors, chart->box);
    mq_vec_each (slot, &lookout->found) {
        MqAnchor *anchor = mq_anchor(table, *slot);
        MqSlot pair;
        if (!take_found(lookout, *slot, &pair) || anchor->unsettled || anchor->query->failure)
            continue;
        MqReason reason = mq_trace(lookout->traffic, object)->moved
                              ? mq_traffic_reason(lookout->traffic, anchor->query, object)
                              : (MqReason){MQ_CAUSE_TIMER, chart->begins};
        if (renewal != ADJUSTED || mq_predicted_is_restless(anchor))
            bring_together(anchor, object, pair, reason);
        else if (pair)
            mq_predicted_adjust(anchor, pair, reason);
    }
    forget_found(lookout);
}

/* New values may admit the object to anchors with which it has no periods. */
static bool may_requalify(const MqLookout *lookout, MqSlot object)
{
    const MqTouch *touch = mq_object_touch(lookout->table, object);

    mq_vec_each (query, &lookout->selective)
        if (touch && mq_query_refilters(*query, MQ_OBJECTS, touch))
            return true;
    return touch && touch->reason.cause == MQ_CAUSE_REFRESH;
}

static Renewal renew_object(MqLookout *lookout, MqSlot object, MqTime begins)
{
    const MqTrace *trace = mq_trace(lookout->traffic, object);
    MqChart *chart = chart_of(&lookout->objects, object);
    double distance = mq_motion_distance(&trace->motion, begins);

    chart->begins = begins;
    if (!chart_serves(lookout, &lookout->objects, object, trace, begins) ||
        may_requalify(lookout, object)) {
        chart_object(lookout, object);
        return RECHARTED;
    }
    arm(lookout, &lookout->objects, object, &trace->motion);
    if (distance >= chart->settled)
        return ADJUSTED;
    chart->settled = distance;
    return RETRACED;
}

static void follow_trace(MqLookout *lookout, MqSlot object)
{
    const MqTrace *trace = mq_trace(lookout->traffic, object);
    MqTime now = mq_table_now(lookout->table);
    MqTime begins = trace->reason.at < now ? trace->reason.at : now;

    if (trace->present)
        visit_anchors(lookout, object, renew_object(lookout, object, begins));
    else
        drop_chart(&lookout->objects, object);
}

static void renew_anchors(MqLookout *lookout)
{
    mq_vec_each (slot, &lookout->due_anchors) {
        MqAnchor *anchor = mq_anchor(lookout->table, *slot);
        if (!mq_forest_has(&lookout->anchors.index, *slot) || anchor->unsettled)
            continue;
        anchor->reason = (MqReason){MQ_CAUSE_TIMER, chart_of(&lookout->anchors, *slot)->begins};
        mq_lookout_chart_anchor(lookout, anchor, anchor->reason.at, false);
    }
    mq_vec_clear(&lookout->due_anchors);
}

void mq_lookout_visit(MqLookout *lookout)
{
    renew_anchors(lookout);
    mq_vec_each (object, &lookout->traffic->moved) {
        mq_interrupt();
        follow_trace(lookout, *object);
    }
    mq_vec_each (object, &lookout->due) {
        const MqTrace *trace = mq_trace(lookout->traffic, *object);
        mq_interrupt();
        if (trace->moved || !trace->present)
            continue;
        chart_object(lookout, *object);
        visit_anchors(lookout, *object, RECHARTED);
    }
    mq_vec_clear(&lookout->due);
}

MqTime mq_lookout_next_due(const MqLookout *lookout)
{
    MqTime objects = mq_timers_next(&lookout->objects.renewals);
    MqTime anchors = mq_timers_next(&lookout->anchors.renewals);

    return objects < anchors ? objects : anchors;
}

/* Courses may be half changed until the step has begun, so this only notes what is due. */
void mq_lookout_ring(MqLookout *lookout, MqTime due)
{
    for (MqSlot object; (object = mq_timers_pop(&lookout->objects.renewals, due));) {
        chart_of(&lookout->objects, object)->begins = due;
        *mq_vec_push(&lookout->table->account, &lookout->due) = object;
    }
    for (MqSlot anchor; (anchor = mq_timers_pop(&lookout->anchors.renewals, due));) {
        chart_of(&lookout->anchors, anchor)->begins = due;
        *mq_vec_push(&lookout->table->account, &lookout->due_anchors) = anchor;
    }
}
