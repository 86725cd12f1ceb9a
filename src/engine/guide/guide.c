/* The guide as a kind of query: what it does as it starts, around each step, and on its timers. */
#include "engine/guide/state.h"
#include "engine/roads/roads.h"

#define MOST_PAYLOAD 1500
#define LEAST_PAYLOAD 100

/* With no max_radius, guidance reaches as far as a device can go in an hour, or else this far. */
#define RADIUS_SECONDS 3600
#define UNBOUNDED_RADIUS 1e7

/* What a device takes in the index of regions and in the timers. */
#define INDEXED_BYTES 64

static MqTime span_or(MqSettings settings, const char *name, MqTime fallback)
{
    return mq_setting(settings, name) ? mq_setting_span(settings, name) : fallback;
}

static MqBounds read_bounds(MqSettings settings)
{
    double payload = mq_setting_number(settings, "max_payload", 1400);

    return (MqBounds){
        .speed = mq_setting_number(settings, "speed_bound", INFINITY),
        .acceleration = mq_setting_number(settings, "acceleration_bound", INFINITY),
        .delay = mq_setting_span(settings, "delay"),
        .min_interval = span_or(settings, "min_interval", MQ_SECOND),
        .max_interval = span_or(settings, "max_interval", MQ_NEVER),
        .probe_timeout = span_or(settings, "probe_timeout", 30 * MQ_SECOND),
        .confirms = mq_setting_is(settings, "confirm", "true"),
        .max_body = (size_t)mq_max(LEAST_PAYLOAD, mq_min(payload, MOST_PAYLOAD)) - CMQ_HEAD_SIZE -
                    CMQ_FRAME_SIZE - CMQ_CHECK_SIZE,
    };
}

static const char *settings_problem(const MqGuide *guide, MqSettings settings)
{
    const MqBounds *bounds = &guide->bounds;

    if (guide->table->guide)
        return "the table already has a guide";
    if (mq_setting(settings, "protocol") && guide->chosen < 0)
        return "the protocol is unknown";
    if (guide->chosen >= 0 && mq_protocol(guide->chosen)->needs_speed && bounds->speed == INFINITY)
        return "the protocol needs a speed_bound";
    if (!(bounds->speed > 0 && bounds->acceleration > 0 && guide->max_radius > 0) ||
        bounds->delay < 0 || bounds->min_interval < MQ_SECOND / 1000 || bounds->probe_timeout <= 0)
        return "a bound of the guide is out of range";
    return NULL;
}

/* Only the protocols that may be used get a state. */
static void init_protocols(MqGuide *guide, MqSettings settings)
{
    for (int number = 0; mq_protocol(number); number++) {
        const MqProtocol *protocol = mq_protocol(number);
        MqProtocolSlot *slot = mq_vec_push(guide->account, &guide->protocols);
        *slot = (MqProtocolSlot){protocol, NULL};
        if (guide->chosen >= 0 ? guide->chosen != number : !protocol->is_default)
            continue;
        slot->state = mq_alloc(guide->account, protocol->state_size);
        if (protocol->init)
            protocol->init(guide->query, slot->state, &guide->bounds, settings);
    }
}

static void init(MqQuery *query, MqSettings settings)
{
    MqGuide *guide = query->state;
    MqAccount *account = &query->objects->account;
    const char *protocol = mq_setting(settings, "protocol");
    MqBounds bounds = read_bounds(settings);

    *guide = (MqGuide){
        .query = query,
        .table = query->objects,
        .account = account,
        .bounds = bounds,
        .epoch = mq_setting_span(settings, "epoch"),
        .max_radius = mq_min(UNBOUNDED_RADIUS, mq_setting_number(settings, "max_radius",
                                                                 bounds.speed * RADIUS_SECONDS)),
        .spares = (uint32_t)mq_setting_number(settings, "spares", 3),
        .chosen = protocol ? mq_protocol_number(protocol) : -1,
        .resumes = query->restoring,
        .last_issue = MQ_DAWN,
        .expire_after = query->objects->expire_after,
        .anchors_move_until = MQ_DAWN,
    };
    guide->regions.account = guide->contests.account = account;
    guide->reviews.account = guide->checks.account = account;
    guide->body.account = guide->memo.account = guide->payload.account = account;
    guide->regions_root = mq_rtree_new(&guide->regions);
    guide->contests_root = mq_rtree_new(&guide->contests);
    query->failure = settings_problem(guide, settings);
    if (query->failure)
        return;
    init_protocols(guide, settings);
    query->objects->guide = query;
}

static void free_guide(MqQuery *query)
{
    MqGuide *guide = query->state;

    /* What was waiting for a probe is decided by the last fixes when the engine next settles. */
    if (guide->table->guide == query) {
        mq_contests_thaw(guide, true);
        guide->table->safety.stale |= guide->counters.pending > 0;
        guide->table->guide = NULL;
    }
    for (MqSlot slot = 1; slot < guide->tracks.count; slot++)
        if (guide->tracks.items[slot].contest)
            mq_contest_free(guide, mq_anchor(guide->table, slot));
    mq_vec_each (device, &guide->devices)
        mq_free(device->memo);
    mq_vec_each (slot, &guide->protocols) {
        if (slot->state && slot->protocol->free)
            slot->protocol->free(slot->state);
        mq_free(slot->state);
    }
    mq_vec_free(&guide->protocols);
    mq_vec_free(&guide->devices);
    mq_vec_free(&guide->tracks);
    mq_forest_free(&guide->regions);
    mq_forest_free(&guide->contests);
    mq_timers_free(&guide->reviews);
    mq_timers_free(&guide->checks);
    mq_vec_free(&guide->walk.heap);
    mq_vec_free(&guide->runners);
    mq_buffer_free(&guide->body);
    mq_buffer_free(&guide->memo);
    mq_buffer_free(&guide->payload);

    MqSlots *lists[] = {&guide->to_plan, &guide->to_review, &guide->changed, &guide->to_check,
                        &guide->frozen,  &guide->found,     &guide->marks,   &guide->near};
    for (size_t i = 0; i < sizeof lists / sizeof(MqSlots *); i++)
        mq_vec_free(lists[i]);
}

/* The tables of `grid` have a limit of their own, and are left out. */
static size_t weigh(const MqQuery *query)
{
    const MqGuide *guide = query->state;
    size_t bytes = mq_vec_bytes(&guide->devices) + mq_vec_bytes(&guide->tracks) +
                   (size_t)guide->devices.count * INDEXED_BYTES;

    mq_vec_each (device, &guide->devices)
        bytes += device->memo_size;
    mq_vec_each (track, &guide->tracks)
        if (track->contest)
            bytes += sizeof(MqContest) + mq_vec_bytes(&track->contest->places);
    return bytes;
}

void mq_guide_replan(MqGuide *guide, MqSlot object)
{
    if (!mq_device(guide, object)->to_plan)
        *mq_vec_push(guide->account, &guide->to_plan) = object;
    mq_device(guide, object)->to_plan = true;
}

/* A device that is silent in its old guidance would never give the server a position again. */
static void lose_position(MqGuide *guide, MqSlot object)
{
    mq_guide_set_standing(guide, object, MQ_SILENT);
    mq_guide_index(guide, object);
    mq_letter_probe(guide, object);
    mq_guide_journal(guide, object);
}

static void drop_device(MqGuide *guide, MqSlot object)
{
    MqDevice *device = mq_device(guide, object);

    mq_guide_set_standing(guide, object, MQ_UNGUIDED);
    mq_guide_index(guide, object);
    mq_letter_withdraw(guide, object);
    mq_free(device->memo);
    *device = (MqDevice){.to_plan = device->to_plan, .to_review = device->to_review};
}

static void take_fix(MqGuide *guide, const MqTouch *touch)
{
    MqDevice *device = mq_device(guide, touch->object);

    mq_device_take_fix(guide, touch);
    if (device->standing != MQ_GUIDED)
        device->guidance.extent = 0;
    mq_guide_set_standing(guide, touch->object, MQ_GUIDED);
    device->fresh = true;
    mq_guide_replan(guide, touch->object);
}

static void see_touch(MqGuide *guide, MqTouch *touch)
{
    const MqObject *object = mq_object(guide->table, touch->object);
    const MqDevice *device = mq_device(guide, touch->object);
    bool moved =
        !touch->present || !mq_geom_equal(touch->geom, mq_object_geom(guide->table, touch->object));

    if (touch->gone) {
        drop_device(guide, touch->object);
    } else if (!object->present) {
        if (device->standing != MQ_SILENT)
            lose_position(guide, touch->object);
    } else if (touch->reason.cause != MQ_CAUSE_TIMER && (moved || object->time != device->stamp)) {
        /* An answer from the same spot must still reach the pairs that waited for it. */
        touch->pending |= device->standing == MQ_AWAITED;
        take_fix(guide, touch);
    } else if (touch->values != object->values) {
        mq_guide_queue_review(guide, touch->object);
    }
}

static void before_step(MqQuery *query)
{
    MqGuide *guide = query->state;

    mq_vec_each (touch, &guide->table->touches)
        see_touch(guide, touch);
    if (guide->wait_ended)
        mq_contests_thaw(guide, false);
}

static void follow_expiry(MqGuide *guide)
{
    if (guide->expire_after == guide->table->expire_after)
        return;
    guide->expire_after = guide->table->expire_after;
    guide->counters_unsaved = true;
    for (MqSlot object = 1; object < guide->devices.count; object++)
        mq_guide_replan(guide, object);
}

static void plan_devices(MqGuide *guide)
{
    mq_vec_each (object, &guide->to_plan) {
        MqDevice *device = mq_device(guide, *object);
        mq_interrupt();
        mq_budget_check(guide->query);
        if (device->standing == MQ_GUIDED && !guide->query->failure) {
            mq_guide_plan(guide, *object);
            mq_guide_queue_review(guide, *object);
        }
        device->to_plan = device->fresh = false;
    }
    mq_vec_clear(&guide->to_plan);
}

static void scan_anchors(MqGuide *guide)
{
    mq_vec_each (slot, &guide->changed) {
        MqTrack *track = &guide->tracks.items[*slot];
        mq_interrupt();
        if (track->known && !track->contest)
            mq_guide_scan(guide, mq_anchor(guide->table, *slot));
        track->changed = false;
    }
    mq_vec_clear(&guide->changed);
}

static void review_devices(MqGuide *guide)
{
    mq_vec_each (object, &guide->to_review) {
        mq_interrupt();
        mq_device(guide, *object)->to_review = false;
        if (mq_device(guide, *object)->standing != MQ_GUIDED)
            continue;
        mq_contests_disturb(guide, *object);
        mq_guide_review(guide, *object);
    }
    mq_vec_clear(&guide->to_review);
}

/* The queued contest in a slot, unless its anchor has gone or its query has failed. */
static MqContest *queued_contest(const MqGuide *guide, MqSlot slot)
{
    MqContest *contest = guide->tracks.items[slot].contest;
    return contest && contest->to_check && !mq_anchor(guide->table, slot)->query->failure ? contest
                                                                                          : NULL;
}

static void rank_contests(MqGuide *guide)
{
    mq_vec_each (slot, &guide->to_check)
        if (queued_contest(guide, *slot) && !queued_contest(guide, *slot)->ranked)
            mq_contest_rank(guide, mq_anchor(guide->table, *slot));
}

static void check_contests(MqGuide *guide)
{
    mq_vec_each (slot, &guide->to_check) {
        MqContest *contest = queued_contest(guide, *slot);
        mq_interrupt();
        if (!contest)
            continue;
        if (!contest->ranked)
            mq_contest_rank(guide, mq_anchor(guide->table, *slot));
        mq_contest_check(guide, mq_anchor(guide->table, *slot));

        /* Its places go out of date unseen when an object that is not a member goes. */
        contest->to_check = contest->thawed = contest->ranked = false;
    }
    mq_vec_clear(&guide->to_check);
}

static void after_step(MqQuery *query)
{
    MqGuide *guide = query->state;

    follow_expiry(guide);
    mq_vec_each (object, mq_roads_moved(guide->table))
        mq_guide_replan(guide, *object);
    rank_contests(guide);
    plan_devices(guide);
    scan_anchors(guide);
    review_devices(guide);
    check_contests(guide);
    if (guide->counters_unsaved)
        mq_guide_journal_counters(guide);

    MqTime review = mq_timers_next(&guide->reviews), check = mq_timers_next(&guide->checks);
    mq_timers_set(&guide->table->alarms, query->slot, review < check ? review : check);
}

static void time_out(MqGuide *guide, MqSlot object)
{
    MqTouch touch = {.object = object,
                     .values = mq_object(guide->table, object)->values,
                     .reason = {MQ_CAUSE_TIMER, mq_device(guide, object)->deadline}};

    guide->counters.timeouts++;
    guide->counters_unsaved = true;
    mq_guide_set_standing(guide, object, MQ_SILENT);
    mq_guide_index(guide, object);
    mq_guide_journal(guide, object);
    mq_object_visit(guide->table, object, &touch);
}

/* Takes all that is due by now, so that a burst of timers is one step. */
static void sound_alarm(MqQuery *query, MqTime due)
{
    MqGuide *guide = query->state;
    MqTime now = mq_guide_now(guide) > due ? mq_guide_now(guide) : due;

    for (MqSlot object; (object = mq_timers_pop(&guide->reviews, now));) {
        if (mq_device(guide, object)->standing == MQ_AWAITED)
            time_out(guide, object);
        else
            mq_guide_queue_review(guide, object);
    }
    for (MqSlot anchor; (anchor = mq_timers_pop(&guide->checks, now));)
        mq_contest_queue(guide, anchor);
}

static void notice(MqQuery *query, MqAnchor *anchor, const MqZone *before)
{
    MqGuide *guide = query->state;

    if (anchor->query->anchors == guide->table && !before &&
        mq_device(guide, anchor->row)->guidance.extent > 0)
        mq_guide_replan(guide, anchor->row);
    if (anchor->query->objects == guide->table && anchor->query->terms.guidable &&
        !mq_protocol(mq_guide_protocol(guide))->predicts)
        mq_track_notice(guide, anchor, before);
}

static void forget(MqQuery *query, MqAnchor *anchor)
{
    mq_track_forget(query->state, anchor);
}

static bool defers(MqQuery *query, MqAnchor *anchor, MqSlot object)
{
    if (query->failure)
        return false;
    return object ? mq_guide_defers_pair(query->state, anchor, object)
                  : mq_contest_defers(query->state, anchor);
}

/* A device whose record matches its last fix keeps what it holds, and hears nothing. */
static void start_device(MqGuide *guide, MqSlot slot)
{
    const MqObject *object = mq_object(guide->table, slot);
    MqDevice *device = mq_device(guide, slot);

    if (!guide->resumes)
        device->digest = 0;
    if (!object->present && device->standing != MQ_SILENT) {
        lose_position(guide, slot);
    } else if (object->present &&
               (device->standing == MQ_UNGUIDED || device->stamp != object->time)) {
        take_fix(guide, &(MqTouch){.object = slot});
    } else {
        mq_guide_index(guide, slot);
        mq_guide_queue_review(guide, slot);
        if (!guide->resumes && device->standing == MQ_GUIDED)
            mq_guide_replan(guide, slot);
        else if (!guide->resumes)
            mq_letter_probe(guide, slot);
    }
}

static void started(MqQuery *query)
{
    MqGuide *guide = query->state;
    const MqTable *table = guide->table;

    if (!guide->resumes)
        mq_letter_withdraw_all(guide);
    for (MqSlot slot = 1; slot < table->objects.count; slot++)
        if (mq_object(table, slot)->known)
            start_device(guide, slot);
    mq_vec_each (anchor, &table->watch.anchors)
        if (anchor->query && !anchor->query->loading)
            notice(query, anchor, NULL);
    after_step(query);
}

MqGuideCounters mq_guide_counters(const MqQuery *guide)
{
    return guide ? ((const MqGuide *)guide->state)->counters : (MqGuideCounters){0};
}

const MqKind mq_guide_kind = {
    .name = "guide",
    .state_size = sizeof(MqGuide),
    .init = init,
    .free = free_guide,
    .weigh = weigh,
    .journal_all = mq_guide_journal_all,
    .restore = mq_guide_restore,
    .started = started,
    .before_step = before_step,
    .after_step = after_step,
    .alarm = sound_alarm,
    .notice = notice,
    .forget = forget,
    .defers = defers,
};
