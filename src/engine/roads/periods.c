/*
 * Walks through time. While the object is far from the zone's boundary it strides; near it, it
 * takes one stretch at a time on which both parties go straight, and intersects that with the zone.
 */
#include "engine/roads/periods.h"

#include "engine/geom/sphere.h"

/* Seconds. Two periods that are closer than this are one. */
#define INSTANT 1.5e-6

/* Where no intersection can be computed, the zone is tested at least this many seconds apart. */
#define LEAST_STRIDE 0.05

/* But no more often than this in a walk, which at a crawl may span centuries. */
#define MOST_TESTS 20000

/* How many turns of the walk the end of an open period is worth. */
#define TURNS_BEYOND 256

/* The longest stride on the spheroid, as a share of the way to the pole. */
#define STRIDE_SHARE 0.02

static const MqSpace plane = {.least_radius = 1, .most_radius = 1};

/* Times are seconds since the encounter's `from`. */
typedef struct Party {
    const MqMotion *motion;
    double lead; /* the age of the motion at time 0 */
    double stop;
} Party;

typedef struct Walk {
    const MqEncounter *encounter;
    MqAccount *account;
    MqPasses *passes;
    MqPeriods *periods;
    Party object, anchor;
    /* The zone stands still in this space, and the object moves relative to it. */
    const MqSpace *space;
    MqZone zone;
    bool local; /* metres east and north of the anchor */
    bool inside, sure;
    double left; /* when the last period ended */
} Walk;

static Party party_of(const MqMotion *motion, MqTime from)
{
    Party party = {motion, mq_seconds_from(motion->time, from), 0};

    if (!mq_motion_is_still(motion))
        party.stop = mq_max(0, (motion->length - motion->from) / motion->speed - party.lead);
    return party;
}

static double party_distance(const Party *party, double time)
{
    if (time >= party->stop && party->motion->speed > 0)
        return party->motion->length;
    return mq_motion_after(party->motion, party->lead + time);
}

static MqPoint party_point(const Walk *walk, const Party *party, double time)
{
    return mq_motion_point(party->motion, walk->encounter->space, party_distance(party, time));
}

static double party_speed(const Party *party, double time)
{
    return time < party->stop ? party->motion->speed : 0;
}

/* Until when it goes straight at one speed. */
static double party_bend(const Walk *walk, const Party *party, double time)
{
    const MqMotion *motion = party->motion;

    if (time >= party->stop)
        return INFINITY;
    if (time < -party->lead)
        return -party->lead;

    double bend = mq_motion_bend(motion, walk->encounter->space, party_distance(party, time));
    return mq_min(party->stop, (bend - motion->from) / motion->speed - party->lead);
}

static MqPoint relative_point(const Walk *walk, double time)
{
    const MqEncounter *encounter = walk->encounter;
    MqPoint at = party_point(walk, &walk->object, time);

    if (!encounter->anchor && !walk->local)
        return at;

    MqPoint center = party_point(walk, &walk->anchor, time);
    if (walk->local)
        return mq_space_to_local(encounter->space, center, at);
    return (MqPoint){at.x - (center.x - encounter->center.x),
                     at.y - (center.y - encounter->center.y)};
}

static MqPoint shift(const void *by, MqPoint point)
{
    return (MqPoint){point.x + ((const MqPoint *)by)->x, point.y + ((const MqPoint *)by)->y};
}

/* An object with a shape stands still, so here it is the zone that is moved. */
static bool probe_shape(const Walk *walk, double time, double margin, double *clearance)
{
    const MqEncounter *encounter = walk->encounter;
    MqGeom geom = mq_geom_of(encounter->shape);
    MqSubject subject = {geom, mq_space_scale(encounter->space, geom.at), 0};
    MqZone zone = *encounter->zone;
    MqPoint center = party_point(walk, &walk->anchor, time);
    MqPoint by = {center.x - encounter->center.x, center.y - encounter->center.y};

    zone.geom = !encounter->anchor ? mq_geom_share(zone.geom)
                : zone.geom.shape  ? mq_geom_project(zone.geom, shift, &by)
                                   : (MqGeom){center, NULL};

    bool holds = mq_zone_holds(encounter->space, &zone, margin, &subject);
    if (*clearance > 0) {
        double beyond =
            mq_distance(encounter->space, zone.geom, geom) - mq_zone_reach(&zone) - margin;
        *clearance = mq_min(*clearance, zone.window ? mq_max(0, beyond) : fabs(beyond));
    }
    mq_geom_release(zone.geom);
    return holds;
}

/* Whether the zone holds the object. Lowers `clearance` to the way that cannot change this. */
static bool probe(const Walk *walk, double time, double *clearance)
{
    double margin = walk->inside ? walk->encounter->margin : 0;

    if (walk->encounter->shape)
        return probe_shape(walk, time, margin, clearance);

    MqPoint at = relative_point(walk, time);
    MqSubject subject = {{at, NULL}, mq_space_scale(walk->space, at), *clearance};
    /* Scales change on the way, windows turn, and straight edges end at the antimeridian. */
    if (walk->encounter->space->round && (walk->zone.rule == MQ_RULE_TOUCH)) {
        MqPoint where = walk->local ? party_point(walk, &walk->anchor, time) : at;
        MqPoint scale = mq_space_scale(walk->encounter->space, where);
        double degrees = walk->local ? INFINITY : mq_max(0, 180 - fabs(at.x));
        subject.clearance =
            mq_min(subject.clearance, scale.x * mq_min(degrees, STRIDE_SHARE / MQ_RADIANS));
    }

    bool holds = mq_zone_holds(walk->space, &walk->zone, margin, &subject);
    *clearance = subject.clearance;
    return holds;
}

static void set_inside(Walk *walk, double time, bool inside)
{
    MqPeriods *periods = walk->periods;
    bool open = periods->count > 0 && walk->left == INFINITY;

    walk->inside = inside;
    if (inside == open)
        return;

    MqTime moment = mq_time_after(walk->encounter->from, time);
    double distance = party_distance(&walk->object, time);
    if (inside && (periods->count == 0 || time > walk->left + INSTANT))
        *mq_vec_push(walk->account, periods) = (MqPeriod){.from = moment, .entry = distance};
    periods->items[periods->count - 1].to = inside ? MQ_NEVER : moment;
    periods->items[periods->count - 1].exit = inside ? INFINITY : distance;
    walk->left = inside ? INFINITY : time;
}

/* The commonest zone has a closed form. */
static void circle_passes(const Walk *walk, MqPoint from, MqPoint to)
{
    MqPoint off = {from.x - walk->zone.geom.at.x, from.y - walk->zone.geom.at.y};
    MqPoint run = {to.x - from.x, to.y - from.y};
    double squared = run.x * run.x + run.y * run.y;
    double nearest = -(off.x * run.x + off.y * run.y) / squared;
    double aside = off.x * run.y - off.y * run.x;
    double half =
        sqrt(walk->zone.distance * walk->zone.distance * squared - aside * aside) / squared;

    walk->passes->count = 0;
    if (nearest - half <= 1 && nearest + half >= 0)
        *mq_vec_push(walk->account, walk->passes) =
            (MqPass){.from = mq_max(0, nearest - half), .to = mq_min(1, nearest + half)};
}

static double next_test(double time, double end)
{
    return mq_min(end, time + mq_max(LEAST_STRIDE, end / MOST_TESTS));
}

/* Goes on to `end`, or to the first change before it that testing finds. */
static double test_until(Walk *walk, double time, double end)
{
    if (probe(walk, end, &(double){0}) == walk->inside)
        return end;
    while (end - time > INSTANT / 8) {
        double middle = (time + end) / 2;
        if (middle <= time || middle >= end)
            break;
        *(probe(walk, middle, &(double){0}) == walk->inside ? &time : &end) = middle;
    }
    set_inside(walk, end, !walk->inside);
    return end;
}

/* Goes on to `end`, up to which the relative path is straight. With a margin, stops on entering. */
static double intersect_until(Walk *walk, double time, double end)
{
    MqPoint from = relative_point(walk, time), to = relative_point(walk, end);

    if (mq_point_equal(from, to))
        return end;
    if (walk->space->round && fabs(to.x - from.x) > 180)
        return test_until(walk, time, next_test(time, end));
    if (!walk->space->round && !walk->zone.geom.shape)
        circle_passes(walk, from, to);
    else
        mq_zone_passes(walk->account, walk->space, &walk->zone, from, to, walk->passes);
    if (walk->passes->count == 0 || walk->passes->items[0].from > 0)
        set_inside(walk, time, false);
    mq_vec_each (pass, walk->passes) {
        double entry = time + (end - time) * pass->from;
        set_inside(walk, entry, true);
        if (walk->encounter->margin > 0)
            return entry;
        if (pass->to < 1)
            set_inside(walk, time + (end - time) * pass->to, false);
    }
    return end;
}

/* One turn of the walk. Returns the time that it got to, which is no later than `end`. */
static double go_on(Walk *walk, double time, double end)
{
    double speed = party_speed(&walk->object, time) + party_speed(&walk->anchor, time);
    double trust = walk->encounter->space->round ? 0.9 : 0.999;
    double leeway = time == 0 ? walk->encounter->leeway : 0;
    double clearance = mq_max(leeway, (end - time) * speed) / trust * 1.001;
    bool was_inside = walk->inside;

    set_inside(walk, time, probe(walk, time, &clearance));
    if (walk->inside != was_inside && walk->encounter->margin > 0)
        clearance = 0; /* it was measured to the other boundary */
    if (time == 0)
        walk->sure = walk->inside && clearance * trust > leeway;

    double clear = mq_min(end, time + clearance * trust / speed);
    if (walk->encounter->shape || (walk->inside && walk->encounter->margin > 0))
        return test_until(walk, time, mq_max(clear, next_test(time, end)));
    if (clear == end)
        return end;

    double bend =
        mq_min(party_bend(walk, &walk->object, time), party_bend(walk, &walk->anchor, time));
    bend = mq_min(end, mq_max(bend, time + INSTANT / 8 + time * 1e-15));
    return clear >= bend ? clear : intersect_until(walk, time, bend);
}

/* On the spheroid, what a point carries is flat on the map around that point. */
static void choose_frame(Walk *walk)
{
    const MqEncounter *encounter = walk->encounter;
    const MqZone *zone = encounter->zone;

    walk->local = encounter->space->round && !zone->geom.shape;
    walk->space = walk->local ? &plane : encounter->space;
    walk->zone = *zone;
    if (walk->local && zone->window)
        walk->zone = (MqZone){.geom = mq_geom_of(zone->window), .rule = MQ_RULE_TOUCH};
    else if (walk->local)
        walk->zone = (MqZone){.distance = zone->distance, .rule = MQ_RULE_NEAR};
}

bool mq_periods_find(const MqEncounter *encounter, MqAccount *account, MqPasses *passes,
                     MqPeriods *periods)
{
    MqMotion still = {.origin = encounter->center};
    Walk walk = {.encounter = encounter,
                 .account = account,
                 .passes = passes,
                 .periods = periods,
                 .object = party_of(encounter->object, encounter->from),
                 .anchor =
                     party_of(encounter->anchor ? encounter->anchor : &still, encounter->from),
                 .inside = encounter->inside};
    double stop = mq_max(walk.object.stop, walk.anchor.stop), time = 0;
    double until = mq_min(stop, mq_seconds_from(encounter->from, encounter->until));

    periods->count = 0;
    choose_frame(&walk);
    while (time < until) {
        mq_interrupt();
        time = go_on(&walk, time, until);
    }
    for (int i = 0; encounter->wants_end && walk.inside && time < stop && i < TURNS_BEYOND; i++)
        time = go_on(&walk, time, stop);
    if (time >= stop || time == 0)
        set_inside(&walk, time, probe(&walk, time, &(double){0}));
    return walk.sure;
}
