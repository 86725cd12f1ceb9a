/* Where a device may be: within its guidance, and as far from its last fix as it can have gone. */
#include "engine/guide/state.h"

/* Rounding and the noise of a receiver should not count as speeding. */
#define SPEEDING_TOLERANCE 1.01

static void note_travel(MqGuide *guide, MqDevice *device, double distance, double seconds)
{
    const MqBounds *bounds = &guide->bounds;

    /* Without the device's own time, two fixes may be nearer or further apart than they seem. */
    double blur = guide->table->timed ? 0 : (double)bounds->delay / MQ_SECOND;

    if (distance > bounds->speed * (seconds + blur) * SPEEDING_TOLERANCE) {
        guide->counters.speeding++;
        guide->counters_unsaved = true;
    }
    if (seconds <= 0)
        return;
    device->pace = (float)mq_min(
        FLT_MAX,
        (device->pace > 0 ? device->pace + distance / seconds : 2 * distance / seconds) / 2);

    /* A velocity differs from its mean over a span by at most half of what the span can change. */
    if (seconds > blur && bounds->acceleration < INFINITY)
        device->start_speed = -mq_float_below(
            -(distance / (seconds - blur) + bounds->acceleration * (seconds + blur) / 2));
}

void mq_device_take_fix(MqGuide *guide, const MqTouch *touch)
{
    const MqObject *object = mq_object(guide->table, touch->object);
    MqDevice *device = mq_device(guide, touch->object);
    MqTime now = mq_guide_now(guide);

    device->start_speed = INFINITY;
    if (touch->present && !touch->jumped && device->standing != MQ_UNGUIDED &&
        object->time >= device->stamp)
        note_travel(guide, device,
                    mq_space_distance(&guide->table->space, touch->geom.at, object->at),
                    mq_seconds_between(device->stamp, object->time));
    device->stamp = object->time;
    device->fixed_at = object->time < now ? object->time : now;
}

/* How far from its last fix the device's guidance lets it go unheard. */
double mq_device_cap(MqGuide *guide, MqSlot object)
{
    const MqDevice *device = mq_device(guide, object);
    const MqGuidance *guidance = &device->guidance;
    MqPoint at = mq_object(guide->table, object)->at;

    if ((device->standing != MQ_GUIDED && device->standing != MQ_AWAITED) || guidance->extent == 0)
        return 0;
    if (mq_point_equal(at, guidance->origin))
        return guidance->extent;
    return guidance->extent + mq_space_distance(&guide->table->space, at, guidance->origin);
}

/* The seconds for which the device may speed up, and the distance that it covers in them. */
static double run_up(const MqGuide *guide, MqSlot object, double *start, double *distance)
{
    const MqBounds *bounds = &guide->bounds;

    *start = mq_min(guide->devices.items[object].start_speed, bounds->speed);
    *distance = 0;
    if (*start == bounds->speed)
        return 0;

    double seconds = (bounds->speed - *start) / bounds->acceleration;
    *distance = (*start + bounds->speed) / 2 * seconds;
    return seconds;
}

double mq_device_reach(const MqGuide *guide, MqSlot object, MqTime time)
{
    double start, distance, rising = run_up(guide, object, &start, &distance);
    double seconds = mq_max(0, mq_seconds_between(guide->devices.items[object].fixed_at, time));

    if (guide->bounds.speed == INFINITY)
        return INFINITY;
    if (seconds < rising)
        return (start + guide->bounds.acceleration * seconds / 2) * seconds;
    return distance + guide->bounds.speed * (seconds - rising);
}

MqTime mq_guide_due(const MqGuide *guide, MqSlot object, double distance)
{
    const MqBounds *bounds = &guide->bounds;
    double start, covered, rising = run_up(guide, object, &start, &covered);
    double seconds = distance < covered
                         ? (sqrt(start * start + 2 * bounds->acceleration * distance) - start) /
                               bounds->acceleration
                         : rising + (distance - covered) / bounds->speed;
    MqTime fixed_at = guide->devices.items[object].fixed_at;
    MqTime soonest = mq_time_add(fixed_at, bounds->min_interval);
    MqTime due = mq_time_after(fixed_at, mq_max(0, seconds - (double)bounds->delay / MQ_SECOND));

    return due > soonest ? due : soonest;
}

bool mq_device_is_covered(MqGuide *guide, MqSlot object, const MqBorder *border)
{
    const MqDevice *device = mq_device(guide, object);
    const MqGuidance *guidance = &device->guidance;
    const MqProtocolSlot *slot = &guide->protocols.items[guidance->protocol];
    bool inside;

    if (!mq_point_equal(mq_object(guide->table, object)->at, guidance->origin) &&
        mq_zone_clearance(&guide->table->space, &border->zone, border->margin, guidance->origin,
                          guidance->extent, &inside) >= guidance->extent)
        return true;
    return guidance->form > CMQ_FORM_CIRCLE && slot->state && slot->protocol->covers &&
           slot->protocol->covers(&(MqHeld){guide,
                                            guide->table,
                                            slot->state,
                                            object,
                                            guidance,
                                            {device->memo, device->memo_size},
                                            mq_guide_now(guide)},
                                  border);
}
