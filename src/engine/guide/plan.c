/* Has a protocol plan a device's guidance, and sends it if it differs from what the device holds.
 */
#include "engine/guide/state.h"
#include "engine/roads/roads.h"

/* Guidance that lasts fewer strides than this costs more messages than it saves. */
#define CRAMPED_STRIDES 1.5

/* The share of expire_after by which a report must have arrived. */
#define EXPIRY_SHARE 0.8

/* Fences are kept after a report from within this share of their circle's radius. */
#define KEPT_SHARE 0.9

static void lower_to_clearance(void *limit, const MqBorder *border)
{
    *(double *)limit = mq_min(*(double *)limit, border->clearance);
}

double mq_plan_clearance(const MqPlan *plan)
{
    double limit = plan->horizon;

    mq_borders_visit(plan->guide, plan->object, &limit, lower_to_clearance, &limit);
    return limit;
}

bool mq_plan_is_cramped(const MqPlan *plan, double room)
{
    return !(mq_float_below(room) > (plan->bounds->confirms ? 0 : CRAMPED_STRIDES * plan->stride));
}

double mq_plan_age(const MqPlan *plan)
{
    return mq_seconds_between(mq_device(plan->guide, plan->object)->fixed_at,
                              mq_guide_now(plan->guide));
}

void mq_plan_moves(MqPlan *plan)
{
    plan->body->size = plan->memo->size = 0;
    plan->guidance.form = CMQ_FORM_MOVES;
    plan->guidance.extent = plan->guidance.core = plan->guidance.drift = 0;

    /* Unlike the standing order, a circle of no size is used up by each report. */
    if (plan->bounds->confirms) {
        plan->guidance.form = CMQ_FORM_CIRCLE;
        mq_put_f32(plan->body, 0);
    }
}

void mq_plan_circle(MqPlan *plan, double radius)
{
    mq_plan_moves(plan);
    if (mq_plan_is_cramped(plan, radius))
        return;
    plan->body->size = 0;
    plan->guidance.form = CMQ_FORM_CIRCLE;
    plan->guidance.extent = plan->guidance.core = mq_float_below(radius);
    mq_put_f32(plan->body, plan->guidance.extent);
}

/* Boundaries pay only while they stand still. */
int mq_guide_protocol(const MqGuide *guide)
{
    if (guide->chosen >= 0)
        return guide->chosen;
    if (mq_roads_predicts(guide->table))
        return mq_protocol_number("road");
    if (guide->contest_count == 0 && mq_guide_now(guide) > guide->anchors_move_until)
        return mq_protocol_number("fences");
    return mq_protocol_number(guide->bounds.speed < INFINITY ? "adaptive" : "circle");
}

/* The longest that a device may stay silent, wherever it is. */
static MqTime heartbeat(const MqGuide *guide)
{
    double expiry = (double)guide->table->expire_after;
    double span = mq_max(expiry * EXPIRY_SHARE - (double)guide->bounds.delay, expiry / 2);

    return expiry > 0 && span < (double)guide->bounds.max_interval ? (MqTime)span
                                                                   : guide->bounds.max_interval;
}

/* Other objects' answers depend on exactly where an anchor is, and a shape has no one place. */
static bool must_report_moves(const MqGuide *guide, MqSlot object)
{
    mq_vec_each (query, &guide->table->anchored)
        if (mq_query_anchor(*query, object))
            return true;
    return mq_object(guide->table, object)->has_shape;
}

static MqPlan draft(MqGuide *guide, MqSlot object)
{
    const MqDevice *device = mq_device(guide, object);
    int number = mq_guide_protocol(guide);
    const MqProtocolSlot *slot = &guide->protocols.items[number];
    MqPoint at = mq_object(guide->table, object)->at;
    bool same = device->guidance.protocol == number;
    MqPlan plan = {
        .guide = guide,
        .table = guide->table,
        .bounds = &guide->bounds,
        .state = slot->state,
        .object = object,
        .frame = mq_frame_at(&guide->table->space, at),
        .horizon = mq_guide_horizon(guide, at),
        .stride = device->pace * (double)guide->bounds.min_interval / MQ_SECOND,
        .stayed = mq_point_equal(at, device->guidance.origin),
        .last_memo = {device->memo, same ? device->memo_size : 0},
        .guidance = {.origin = at,
                     .issued_at = mq_letter_time(guide),
                     .report_by = mq_time_add(device->fixed_at, heartbeat(guide)),
                     .protocol = (uint8_t)number},
        .region = MQ_BOX_EMPTY,
        .body = &guide->body,
        .memo = &guide->memo,
    };

    guide->body.size = guide->memo.size = 0;
    if (!slot->protocol->predicts && must_report_moves(guide, object))
        plan.horizon = 0;
    slot->protocol->plan(&plan);
    return plan;
}

static uint64_t plan_digest(const MqPlan *plan)
{
    const MqGuidance *guidance = &plan->guidance;
    uint64_t digest = mq_digest(guidance->form, plan->body->data, plan->body->size);
    bool timed = guidance->drift > 0 || mq_protocol(guidance->protocol)->predicts;

    if (guidance->form == CMQ_FORM_MOVES)
        return digest;
    if (guidance->form == CMQ_FORM_INTERVAL)
        digest = mq_digest(digest, &guidance->report_by, sizeof guidance->report_by);
    if (timed)
        digest = mq_digest(digest, &guidance->issued_at, sizeof guidance->issued_at);
    return mq_digest(digest, &guidance->origin, sizeof guidance->origin);
}

/* An earlier report_by will do while at least half of the new one's span is left of it. */
static bool deadline_will_do(const MqDevice *device, MqTime wanted)
{
    MqTime held = device->guidance.report_by;

    return held == wanted || (held < wanted && wanted != MQ_NEVER &&
                              mq_seconds_between(device->fixed_at, held) >
                                  mq_seconds_between(device->fixed_at, wanted) / 2);
}

/* A fix that crossed the guidance on its way, and that the device will find inside it. */
static bool crossed_guidance(MqGuide *guide, MqSlot object)
{
    const MqDevice *device = mq_device(guide, object);
    const MqGuidance *held = &device->guidance;
    double age = mq_max(0, mq_seconds_between(held->issued_at, device->fixed_at));

    return device->fresh && held->core > 0 && !mq_protocol(held->protocol)->predicts &&
           device->fixed_at < mq_time_add(held->issued_at, guide->bounds.delay) &&
           device->fixed_at < held->report_by && !must_report_moves(guide, object) &&
           mq_space_distance(&guide->table->space, held->origin,
                             mq_object(guide->table, object)->at) <
               (held->core - held->drift * age) * mq_guide_trust(&guide->table->space);
}

/* A device that reports a crossing keeps its fences, unless it is about to leave their circle. */
static bool outlasts_fix(MqGuide *guide, MqSlot object)
{
    const MqDevice *device = mq_device(guide, object);
    const MqGuidance *held = &device->guidance;

    return held->form == CMQ_FORM_CROSSINGS && held->protocol == mq_guide_protocol(guide) &&
           mq_device_cap(guide, object) - held->extent < held->extent * KEPT_SHARE &&
           deadline_will_do(device, mq_time_add(device->fixed_at, heartbeat(guide))) &&
           !must_report_moves(guide, object) && mq_guide_next_doubt(guide, object) == MQ_NEVER;
}

void mq_device_set_memo(MqGuide *guide, MqDevice *device, MqBytes memo)
{
    if (memo.size != device->memo_size) {
        mq_free(device->memo);
        device->memo = memo.size > 0 ? mq_alloc(guide->account, memo.size) : NULL;
        device->memo_size = (uint16_t)memo.size;
    }
    if (memo.size > 0)
        memcpy(device->memo, memo.data, memo.size);
}

static MqBox region_box(const MqGuide *guide, const MqDevice *device)
{
    const MqGuidance *guidance = &device->guidance;
    const MqProtocol *protocol = mq_protocol(guidance->protocol);
    const MqSpace *space = &guide->table->space;
    MqBox box = mq_guide_box(guide, (MqGeom){guidance->origin, NULL},
                             guidance->extent / mq_guide_trust(space));

    /* Indexes bring longitudes into -180..180, and a frame does not. */
    if (!protocol->region || (space->round && fabs(guidance->origin.x) > 180))
        return box;

    MqFrame frame = mq_frame_at(space, guidance->origin);
    MqBox region = protocol->region((MqBytes){device->memo, device->memo_size});
    MqPoint least = mq_frame_point(&frame, (MqPoint){region.min_x, region.min_y});
    MqPoint most = mq_frame_point(&frame, (MqPoint){region.max_x, region.max_y});
    return (MqBox){mq_max(box.min_x, least.x), mq_max(box.min_y, least.y),
                   mq_min(box.max_x, most.x), mq_min(box.max_y, most.y)};
}

/* The index holds the devices that may be somewhere other than at their last fix. */
void mq_guide_index(MqGuide *guide, MqSlot object)
{
    const MqDevice *device = mq_device(guide, object);
    const MqGuidance *guidance = &device->guidance;
    bool indexed = mq_forest_has(&guide->regions, object);

    if (guidance->extent == 0 || device->standing == MQ_UNGUIDED || device->standing == MQ_SILENT) {
        if (indexed)
            mq_rtree_remove(&guide->regions, object);
        return;
    }

    MqBox box = region_box(guide, device);
    if (indexed)
        mq_rtree_move(&guide->regions, object, box);
    else
        mq_rtree_insert(&guide->regions, guide->regions_root, object, box);
}

static void adopt(MqGuide *guide, const MqPlan *plan, uint64_t digest)
{
    MqDevice *device = mq_device(guide, plan->object);

    mq_letter_send(guide, plan);
    device->guidance = plan->guidance;
    device->digest = digest;
    mq_device_set_memo(guide, device, mq_buffer_bytes(plan->memo));
    if (mq_protocol(plan->guidance.protocol)->predicts)
        device->guidance.extent = 0;
    mq_guide_set_standing(guide, plan->object, MQ_GUIDED);
    mq_guide_index(guide, plan->object);
}

void mq_guide_plan(MqGuide *guide, MqSlot object)
{
    MqDevice *device = mq_device(guide, object);
    bool guided = device->standing == MQ_GUIDED && device->digest != 0;

    if (!guided || !(crossed_guidance(guide, object) || outlasts_fix(guide, object))) {
        MqPlan plan = draft(guide, object);
        uint64_t digest = plan_digest(&plan);
        if (!guided || digest != device->digest ||
            !deadline_will_do(device, plan.guidance.report_by))
            adopt(guide, &plan, digest);
        else
            mq_device_set_memo(guide, device, mq_buffer_bytes(plan.memo));
    }
    mq_guide_journal(guide, object);
}

/* A device that has left the new guidance reports on taking it, so this is a probe for those. */
bool mq_guide_renew(MqGuide *guide, MqSlot object)
{
    const MqProtocol *protocol = mq_protocol(mq_guide_protocol(guide));

    if (!protocol->renews)
        return false;

    MqPlan plan = draft(guide, object);
    if (!protocol->renews(&plan))
        return false;
    adopt(guide, &plan, plan_digest(&plan));
    mq_guide_journal(guide, object);
    mq_contests_disturb(guide, object);
    return true;
}
