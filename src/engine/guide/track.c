/* Follows the anchors: which have changed, and how each is moving. */
#include "engine/geom/wkb.h"
#include "engine/guide/state.h"

/* The weight that an anchor's earlier moves keep at each new one. */
#define MEMORY 0.85F

/* An anchor has stopped once it has let this many of its usual pauses go by. */
#define PAUSES 10

/* The cosine of the angle by which a move may miss the destination, and keep to the segment. */
#define ON_COURSE 0.5

static MqTime moving_until(const MqTrack *track)
{
    /* One edit of a fence is not a journey. */
    if (track->moves <= 1)
        return MQ_DAWN;
    return mq_time_after(track->placed_at, PAUSES * (double)track->seconds / track->moves);
}

static MqPoint offset(const MqSpace *space, MqPoint from, MqPoint to)
{
    MqFrame frame = mq_frame_at(space, from);

    if (space->round)
        to.x = from.x + remainder(to.x - from.x, 360);
    return mq_frame_local(&frame, to);
}

static void note_move(MqGuide *guide, MqTrack *track, MqPoint from, MqPoint to)
{
    MqPoint step = offset(&guide->table->space, from, to);
    double pause = mq_max(0, mq_seconds_between(track->placed_at, mq_guide_now(guide)));

    track->step_x = (float)step.x;
    track->step_y = (float)step.y;
    track->travel = track->travel * MEMORY + (float)hypot(step.x, step.y);
    track->seconds = track->seconds * MEMORY + (float)pause;
    track->moves = track->moves * MEMORY + 1;
}

static void tell_protocols(const MqGuide *guide, MqBox box)
{
    mq_vec_each (slot, &guide->protocols)
        if (slot->state && slot->protocol->changed)
            slot->protocol->changed(slot->state, box);
}

void mq_track_set_box(MqGuide *guide, const MqAnchor *anchor, MqBox box)
{
    MqTrack *track = mq_track(guide, anchor);

    if (track->box.min_x <= track->box.max_x)
        tell_protocols(guide, track->box);
    if (box.min_x <= box.max_x)
        tell_protocols(guide, box);
    track->box = box;
}

void mq_track_notice(MqGuide *guide, MqAnchor *anchor, const MqZone *before)
{
    const MqTerms *terms = &anchor->query->terms;
    MqTrack *track = mq_track(guide, anchor);

    if (!track->known)
        *track = (MqTrack){.box = MQ_BOX_EMPTY, .known = true, .changed = track->changed};
    else if (before)
        note_move(guide, track, before->geom.at, anchor->zone.geom.at);
    track->placed_at = mq_guide_now(guide);
    track->digest = 0;
    if (moving_until(track) > guide->anchors_move_until)
        guide->anchors_move_until = moving_until(track);
    if (terms->k) {
        if (!track->contest)
            mq_contest_new(guide, anchor);
        track->contest->ranked = false;
        mq_contest_queue(guide, anchor->slot);
        return;
    }
    guide->widest_margin = mq_max(guide->widest_margin, terms->margin);
    mq_track_set_box(
        guide, anchor,
        mq_guide_box(guide, anchor->zone.geom, mq_zone_reach(&anchor->zone) + terms->margin));
    if (!track->changed)
        *mq_vec_push(guide->account, &guide->changed) = anchor->slot;
    track->changed = true;
}

/* Its place in the list of changed anchors passes to the slot's next user. */
void mq_track_forget(MqGuide *guide, MqAnchor *anchor)
{
    MqTrack *track = mq_track(guide, anchor);

    if (!track->known)
        return;
    mq_track_set_box(guide, anchor, MQ_BOX_EMPTY);
    if (track->contest)
        mq_contest_free(guide, anchor);
    *track = (MqTrack){.changed = track->changed};
}

/* From where the anchor's row is to where it says that it is going. */
static bool declared_segment(const MqGuide *guide, const MqAnchor *anchor, MqPoint *segment)
{
    const MqTable *rows = anchor->query->anchors;
    MqBytes value;
    MqGeom destination;

    if (!rows || !rows->destination_key || anchor->query->transforms ||
        !mq_values_find(mq_object_values(rows, anchor->row), rows->destination_key, &value) ||
        mq_wkb_read(guide->account, value, &destination) != MQ_WKB_OK)
        return false;

    bool usable = !destination.shape && !mq_space_problem(&rows->space, destination);
    if (usable)
        *segment = offset(&guide->table->space, mq_object(rows, anchor->row)->at, destination.at);
    mq_geom_release(destination);
    return usable;
}

MqCourse mq_guide_course(const MqGuide *guide, const MqAnchor *anchor)
{
    MqCourse course = {.length = INFINITY};
    MqPoint segment;

    if (anchor->slot >= guide->tracks.count)
        return course;

    const MqTrack *track = &guide->tracks.items[anchor->slot];
    double step = hypot((double)track->step_x, (double)track->step_y);
    if (mq_guide_now(guide) <= moving_until(track) && step > 0 && track->seconds > 0)
        course = (MqCourse){true,
                            track->travel / track->seconds,
                            {track->step_x / step, track->step_y / step},
                            INFINITY};
    if (!declared_segment(guide, anchor, &segment))
        return course;

    /* An anchor that strays is taken to go on as it is going. */
    double length = hypot(segment.x, segment.y);
    double along = segment.x * course.heading.x + segment.y * course.heading.y;
    if (length > 0 && (!course.moving || along > ON_COURSE * length))
        return (MqCourse){true, course.speed, {segment.x / length, segment.y / length}, length};
    return course;
}
