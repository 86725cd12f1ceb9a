/*
 * Probes, and the doubts of within and near queries. A device is in doubt when a border that its
 * guidance does not cover lies within its reach. Until then, a timer waits and no message is sent.
 */
#include "engine/guide/state.h"

/* Guidance is renewed without a fix at most once in so many min_intervals. */
#define RENEWAL_PAUSE 4

void mq_guide_set_standing(MqGuide *guide, MqSlot object, MqStanding standing)
{
    MqDevice *device = mq_device(guide, object);

    guide->counters.pending += (standing == MQ_AWAITED) - (device->standing == MQ_AWAITED);
    guide->wait_ended |= device->standing == MQ_AWAITED;
    device->standing = standing;
    mq_timers_set(&guide->reviews, object, standing == MQ_AWAITED ? device->deadline : MQ_NEVER);
}

void mq_guide_probe(MqGuide *guide, MqSlot object)
{
    MqDevice *device = mq_device(guide, object);
    MqTime now = mq_guide_now(guide);

    if (device->standing != MQ_GUIDED)
        return;
    device->deadline = mq_time_add(now, guide->bounds.probe_timeout);
    mq_guide_set_standing(guide, object, MQ_AWAITED);
    guide->counters.probes++;
    mq_letter_probe(guide, object);
    mq_guide_journal(guide, object);
}

typedef struct Review {
    MqGuide *guide;
    MqSlot object;
    double nearest; /* of the borders that are not covered */
} Review;

static void review_border(void *context, const MqBorder *border)
{
    Review *review = context;

    if (!mq_device_is_covered(review->guide, review->object, border))
        review->nearest = border->clearance;
}

MqTime mq_guide_next_doubt(MqGuide *guide, MqSlot object)
{
    double cap = mq_device_cap(guide, object);
    Review review = {guide, object, cap};

    if (cap > 0)
        mq_range_borders_visit(guide, object, &review.nearest, review_border, &review);
    return review.nearest < cap ? mq_guide_due(guide, object, review.nearest) : MQ_NEVER;
}

static bool may_renew(MqGuide *guide, MqSlot object)
{
    double since =
        mq_seconds_between(mq_device(guide, object)->guidance.issued_at, mq_guide_now(guide));

    return since * MQ_SECOND >= RENEWAL_PAUSE * (double)guide->bounds.min_interval;
}

void mq_guide_review(MqGuide *guide, MqSlot object)
{
    MqTime now = mq_guide_now(guide);

    if (mq_device(guide, object)->standing != MQ_GUIDED)
        return;

    MqTime due = mq_guide_next_doubt(guide, object);
    if (due <= now && may_renew(guide, object) && mq_guide_renew(guide, object))
        due = mq_guide_next_doubt(guide, object);
    if (due <= now)
        mq_guide_probe(guide, object);
    else
        mq_timers_set(&guide->reviews, object, due);
}

void mq_guide_queue_review(MqGuide *guide, MqSlot object)
{
    if (!mq_device(guide, object)->to_review)
        *mq_vec_push(guide->account, &guide->to_review) = object;
    mq_device(guide, object)->to_review = true;
}

/* A timer that an anchor's leaving has made too early is put right when it fires. */
static void meet_device(MqGuide *guide, const MqAnchor *anchor, MqSlot object)
{
    double cap = mq_device_cap(guide, object);
    MqBorder border = mq_range_border(anchor, object, cap);

    if (border.clearance >= cap)
        return;

    MqTime due = mq_guide_due(guide, object, border.clearance);
    if (due >= mq_timers_get(&guide->reviews, object) ||
        mq_device_is_covered(guide, object, &border))
        return;
    if (due <= mq_guide_now(guide))
        mq_guide_queue_review(guide, object);
    else
        mq_timers_set(&guide->reviews, object, due);
}

/* Finds the devices whose guidance a new or moved anchor has entered. */
void mq_guide_scan(MqGuide *guide, const MqAnchor *anchor)
{
    mq_guide_find_devices(guide, anchor->zone.geom,
                          mq_zone_reach(&anchor->zone) + anchor->query->terms.margin);
    mq_vec_each (object, &guide->found) {
        const MqDevice *device = mq_device(guide, *object);
        if (device->standing == MQ_GUIDED && !device->to_review && mq_guide_admits(anchor, *object))
            meet_device(guide, anchor, *object);
    }
}

/* Guidance made around an old fix says nothing of the device until it could have objected. */
static bool is_being_renewed(MqGuide *guide, MqSlot object)
{
    const MqDevice *device = mq_device(guide, object);
    MqTime issued_at = device->guidance.issued_at;

    return device->standing == MQ_GUIDED &&
           issued_at > mq_time_add(device->fixed_at, guide->bounds.delay) &&
           mq_guide_now(guide) < mq_time_add(issued_at, guide->bounds.delay);
}

/* The object's last fix has changed sides. Unless the device must have too, it is asked. */
bool mq_guide_defers_pair(MqGuide *guide, const MqAnchor *anchor, MqSlot object)
{
    double cap = is_being_renewed(guide, object)
                     ? mq_guide_horizon(guide, mq_object(guide->table, object)->at)
                     : mq_device_cap(guide, object);

    if (cap == 0 || mq_device(guide, object)->fresh)
        return false;

    double clearance = mq_range_border(anchor, object, cap).clearance;
    if (clearance >= cap || mq_guide_due(guide, object, clearance) > mq_guide_now(guide)) {
        mq_guide_queue_review(guide, object);
        return false;
    }
    mq_guide_probe(guide, object);
    return true;
}
