/*
 * The order check of a nearest query. Each object is at its last fix's distance from the anchor,
 * give or take a radius. The ranking is sure while the intervals that it depends on keep apart.
 */
#include "engine/guide/state.h"

/* A gap that closes ever more slowly is looked at no more often than this, each min_interval. */
#define CHECKS_AN_INTERVAL 8

typedef enum Span {
    DOUBT, /* what a probe sent now would settle: nothing, for a fix newer than min_interval */
    REACH, /* how far it can have gone when an answer would be back */
    CAP,   /* how far it can go before the next check */
    SPANS
} Span;

typedef struct MqRunner {
    MqSlot object;
    double distance;
    double radius[SPANS];
    double slack[SPANS]; /* to the nearest interval that it must keep apart from */
} Runner;

typedef struct Check {
    MqGuide *guide;
    const MqAnchor *anchor;
    MqContest *contest;
    MqTime now, next;
} Check;

static void look_again(Check *check, MqTime due)
{
    MqTime soonest =
        mq_time_add(check->now, check->guide->bounds.min_interval / CHECKS_AN_INTERVAL);

    due = due > soonest ? due : soonest;
    check->next = due < check->next ? due : check->next;
}

static Runner runner_of(const Check *check, MqSlot object, double distance)
{
    MqGuide *guide = check->guide;
    const MqDevice *device = mq_device(guide, object);
    double trust = mq_guide_trust(&guide->table->space);
    double cap = device->to_plan ? 0 : mq_device_cap(guide, object);
    double reach =
        mq_min(cap, mq_device_reach(guide, object, mq_time_add(check->now, guide->bounds.delay)));
    bool recent = check->now < mq_time_add(device->fixed_at, guide->bounds.min_interval);

    return (Runner){
        object, distance, {recent ? 0 : reach / trust, reach / trust, cap / trust}, {0}};
}

/* A member's moving region may grow very large, so it is followed only a part of the way. */
static void add_members(Check *check)
{
    MqGuide *guide = check->guide;
    MqContest *contest = check->contest;
    double stride = guide->bounds.speed * (double)guide->bounds.min_interval / MQ_SECOND;
    double ahead = mq_max(contest->line / 2, 2 * stride);

    contest->outer = 0;
    for (uint32_t i = 0; i < contest->members; i++) {
        MqPlace place = contest->places.items[i];
        Runner runner = runner_of(check, place.object, place.distance);
        if (runner.radius[CAP] > runner.radius[REACH] + ahead) {
            runner.radius[CAP] = runner.radius[REACH] + ahead;
            look_again(check, mq_time_after(check->now, 0.9 * ahead / guide->bounds.speed));
        }
        contest->outer = mq_max(contest->outer, runner.distance + runner.radius[CAP]);
        mq_device(guide, place.object)->marked = true;
        *mq_vec_push(guide->account, &guide->runners) = runner;
    }
    if (contest->members < check->anchor->query->terms.k)
        contest->outer = check->anchor->query->terms.max_distance;
}

static bool keeps_out(const Check *check, const Runner *runner)
{
    double outer = check->contest->outer;
    MqBorder border = {
        .anchor = check->anchor,
        .zone = {.geom = check->anchor->zone.geom, .distance = outer, .rule = MQ_RULE_NEAR},
        .clearance = (runner->distance - outer) * mq_guide_trust(&check->guide->table->space)};

    return runner->distance - runner->radius[CAP] > outer ||
           (runner->distance > outer &&
            mq_device_is_covered(check->guide, runner->object, &border));
}

static void add_rival(const Check *check, MqSlot object)
{
    MqGuide *guide = check->guide;
    const MqTable *table = guide->table;

    if (mq_device(guide, object)->marked || !mq_guide_admits(check->anchor, object))
        return;

    Runner runner = runner_of(
        check, object,
        mq_distance(&table->space, check->anchor->zone.geom, mq_object_geom(table, object)));
    mq_device(guide, object)->marked = true;
    if (!keeps_out(check, &runner))
        *mq_vec_push(guide->account, &guide->runners) = runner;
}

/* Those whose guidance reaches the members, and the nearest of those whose place is known. */
static void add_rivals(const Check *check)
{
    MqGuide *guide = check->guide;
    const MqContest *contest = check->contest;
    MqLayer *layer = check->anchor->query->layer;

    mq_guide_find_devices(guide, check->anchor->zone.geom, contest->outer);
    mq_rtree_search(&layer->objects, mq_layer_objects(layer, check->anchor->group),
                    mq_guide_box(guide, check->anchor->zone.geom, contest->outer), &guide->found);
    mq_vec_each (object, &guide->found)
        add_rival(check, *object);
    mq_vec_each (object, &guide->found)
        mq_device(guide, *object)->marked = false;
    for (uint32_t i = 0; i < contest->members; i++)
        mq_device(guide, contest->places.items[i].object)->marked = false;
}

/* One sweep outwards and one back, so that all pairs are compared in linear time. */
static void measure_slack(const Check *check, Span span)
{
    const MqTerms *terms = &check->anchor->query->terms;
    Runner *runners = check->guide->runners.items;
    uint32_t count = check->guide->runners.count, members = check->contest->members;
    double before = -INFINITY, behind = terms->max_distance;

    for (uint32_t i = 0; i < count; i++) {
        double near = runners[i].distance - runners[i].radius[span];
        if (i == members && members < terms->k)
            before = terms->max_distance;
        runners[i].slack[span] = i >= members || terms->ordered ? near - before : INFINITY;
        if (i < members)
            before = mq_max(before, runners[i].distance + runners[i].radius[span]);
    }
    for (uint32_t i = count; i-- > 0;) {
        double far = runners[i].distance + runners[i].radius[span];
        if (i < members)
            runners[i].slack[span] = mq_min(runners[i].slack[span], behind - far);
        if (i >= members || terms->ordered)
            behind = mq_min(behind, runners[i].distance - runners[i].radius[span]);
    }
}

static void judge(Check *check, const Runner *runner, bool new_round)
{
    MqGuide *guide = check->guide;
    const MqDevice *device = mq_device(guide, runner->object);

    if (runner->radius[DOUBT] > 0 && runner->slack[DOUBT] < 0) {
        mq_guide_probe(guide, runner->object);
        check->contest->vague |=
            runner < guide->runners.items + check->contest->members &&
            check->now >
                mq_time_add(device->fixed_at, guide->bounds.min_interval + guide->bounds.delay);
        if (new_round)
            *mq_vec_push(guide->account, &check->contest->awaited) =
                (MqAwaited){runner->object, device->deadline};
    } else if (runner->radius[CAP] > 0 && runner->slack[CAP] < 0) {
        /* Both ends of a gap may close in on it. */
        double seconds = mq_max(0, runner->slack[REACH]) / (2.1 * guide->bounds.speed);
        MqTime due = mq_time_after(check->now, isnan(seconds) ? 0 : seconds);
        MqTime askable = mq_time_add(device->fixed_at, guide->bounds.min_interval);
        look_again(check, due > askable ? due : askable);
    }
}

/* Probes those in doubt, and sets a timer for the soonest that any other can be. */
void mq_contest_check(MqGuide *guide, const MqAnchor *anchor)
{
    Check check = {guide, anchor, mq_track(guide, anchor)->contest, mq_guide_now(guide), MQ_NEVER};
    bool new_round = check.contest->awaited.count == 0;

    guide->runners.count = 0;
    check.contest->vague = false;
    add_members(&check);
    add_rivals(&check);
    for (Span span = DOUBT; span < SPANS; span++)
        measure_slack(&check, span);
    mq_vec_each (runner, &guide->runners)
        judge(&check, runner, new_round);
    if (new_round && check.contest->awaited.count > 0)
        *mq_vec_push(guide->account, &guide->frozen) = anchor->slot;
    mq_contest_index(guide, anchor);
    mq_timers_set(&guide->checks, anchor->slot, check.next);
}
