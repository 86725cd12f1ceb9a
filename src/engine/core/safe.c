#include "engine/core/table.h"
#include "engine/geom/sphere.h"

/* A region spans so little latitude that the scale of longitude changes by at most this. */
#define SCALE_DRIFT 0.005

/* Metres kept clear on the spheroid, where a close call may fall either way. */
#define CLOSE_CALL 0.002

#define FIRST_REACH_METRES 1000.0
#define LEAST_REACH 1e-9
#define MOST_REACH 1e15
#define TUNING_SAMPLE 256

void mq_safety_init(MqTable *table)
{
    const MqSpace *space = &table->space;

    table->safety = (MqSafety){
        .y_scale = mq_space_scale(space, (MqPoint){0, 0}).y,
        .shrink = space->round ? 0.99 * space->least_radius / space->most_radius : 1 - 1e-6,
        .inner = space->round ? 0.99 : 1 - 1e-6,
        .reach = space->round ? FIRST_REACH_METRES : 1,
        .sized = space->round,
    };
}

/* A plane's units are unknown, so the first anchor gives the first guess. */
void mq_safety_note_anchor(MqTable *table, MqBox cover)
{
    double size = mq_max(cover.max_x - cover.min_x, cover.max_y - cover.min_y);

    if (!table->safety.sized && size > LEAST_REACH && size < MOST_REACH) {
        table->safety.reach = size;
        table->safety.sized = true;
    }
}

void mq_region_mark_moved(MqTable *table, MqSlot slot)
{
    if (!mq_object(table, slot)->region_moved)
        *mq_vec_push(&table->account, &table->safety.moved_regions) = slot;
    mq_object(table, slot)->region_moved = true;
}

static void recenter(MqTable *table, MqSlot slot, double x_scale, double radius)
{
    MqObject *object = mq_object(table, slot);

    object->region =
        (MqRegion){object->at, radius > LEAST_REACH ? (float)radius : 0, (float)x_scale};
    table->safety.widest = mq_max(table->safety.widest, object->region.radius);
    mq_region_mark_moved(table, slot);
}

/* Rounding in a predicate is relative to the coordinates, and not to the clearance. */
static double radius_for(const MqTable *table, const MqSubject *subject)
{
    MqPoint at = subject->geom.at;
    double noise = table->space.round ? CLOSE_CALL : 1e-12 * (fabs(at.x) + fabs(at.y));

    return (subject->clearance - noise) * table->safety.shrink;
}

MqSubject mq_region_open(const MqTable *table, MqSlot object)
{
    const MqSafety *safety = &table->safety;
    MqSubject subject = {.geom = mq_object_geom(table, object)};
    bool off = subject.geom.shape || table->unsafe || table->counters.fixes < safety->off_until;

    subject.scale = mq_space_scale(&table->space, subject.geom.at);
    subject.clearance = off ? 0 : safety->reach;
    if (table->space.round) {
        /* Straight edges do not wrap, so a region stops at the antimeridian too. */
        double degrees = mq_min(SCALE_DRIFT / MQ_RADIANS, 180 - fabs(subject.geom.at.x));
        subject.clearance = mq_min(subject.clearance, mq_max(0, degrees * subject.scale.x));
    }
    return subject;
}

/* Looks further while the reach is what limits most regions, and less far once it seldom does. */
static void tune_reach(MqTable *table, bool capped)
{
    MqSafety *safety = &table->safety;

    safety->capped += capped;
    if (++safety->evaluations < TUNING_SAMPLE)
        return;
    if (safety->capped > TUNING_SAMPLE / 3 && table->counters.fixes >= safety->hold_until)
        safety->reach = mq_min(safety->reach * 1.5, MOST_REACH);
    else if (safety->capped < TUNING_SAMPLE / 10)
        safety->reach = mq_max(safety->reach / 1.5, LEAST_REACH * 4);
    safety->evaluations = safety->capped = 0;
}

void mq_region_set(MqTable *table, MqSlot object, double opened, const MqSubject *subject)
{
    recenter(table, object, subject->scale.x, radius_for(table, subject));
    if (subject->clearance > 0 && table->watch.anchor_pool.last > 0)
        tune_reach(table, subject->clearance == opened && opened == table->safety.reach);
}

static double offset_in_region(const MqTable *table, const MqObject *object)
{
    return sqrt(mq_region_offset_squared(&table->safety, &object->region, object->at));
}

MqSubject mq_region_reopen(const MqTable *table, MqSlot slot)
{
    const MqObject *object = mq_object(table, slot);
    MqSubject subject = {mq_object_geom(table, slot), mq_space_scale(&table->space, object->at), 0};

    /* With this much clearance, the region as it stands is untouched. */
    if (object->region.radius > 0)
        subject.clearance = (object->region.radius + offset_in_region(table, object)) /
                            (table->safety.shrink * table->safety.inner);
    return subject;
}

/* The new region lies inside the old one, so it is still clear of every other anchor. */
static void cut_down(MqTable *table, MqSlot slot, double x_scale, double radius)
{
    const MqObject *object = mq_object(table, slot);
    double room = object->region.radius * table->safety.inner - offset_in_region(table, object);

    recenter(table, slot, x_scale, mq_min(radius, room * table->safety.shrink));
}

void mq_region_narrow(MqTable *table, MqSlot slot, const MqSubject *subject)
{
    const MqObject *object = mq_object(table, slot);
    double radius = radius_for(table, subject);

    if (object->region.radius > 0 &&
        radius < object->region.radius + offset_in_region(table, object))
        cut_down(table, slot, subject->scale.x, radius);
}

void mq_safety_limit(MqTable *table, double radius)
{
    if (table->safety.widest <= radius)
        return;
    for (MqSlot slot = 1; slot < table->objects.count; slot++) {
        const MqObject *object = mq_object(table, slot);
        if (object->present && object->region.radius > radius)
            cut_down(table, slot, radius > 0 ? mq_space_scale(&table->space, object->at).x : 0,
                     radius);
    }
    table->safety.widest = radius * (1 + FLT_EPSILON);
}

double mq_safety_halo(const MqTable *table)
{
    return 2 * table->safety.widest / table->safety.shrink;
}

/*
 * Large regions make every move of an anchor look far. Once that has cost more than the hits have
 * saved, and enough to pay for a sweep, regions are cut down; if few fixes hit, they are given up.
 */
void mq_safety_note_disturbed(MqTable *table, uint32_t objects)
{
    MqSafety *safety = &table->safety;
    int64_t fixes = table->counters.fixes - safety->fixes_before;
    int64_t hits = table->counters.safe_region_hits - safety->hits_before;
    int64_t round = (int64_t)table->present_count + 1024;

    if (safety->widest == 0)
        return;
    safety->disturbed += objects;
    if (safety->disturbed < round / 2)
        return;
    if (safety->disturbed > hits) {
        bool hopeless = fixes > round / 8 && hits < fixes / 4;
        safety->reach = mq_max(mq_min(safety->reach, safety->widest) / 2, LEAST_REACH * 4);
        safety->hold_until = table->counters.fixes + round;
        if (hopeless)
            safety->off_until = table->counters.fixes + 16 * round;
        mq_safety_limit(table, hopeless ? 0 : safety->reach * safety->shrink);
    }
    safety->disturbed = 0;
    safety->fixes_before = table->counters.fixes;
    safety->hits_before = table->counters.safe_region_hits;
}
