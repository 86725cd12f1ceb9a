/* Within and near: an object is in the result while an anchor's zone holds it. */
#include "engine/geom/wkb.h"
#include "engine/kinds/range.h"

typedef MqRange Range;

static void init_near(MqQuery *query, MqSettings settings)
{
    Range *range = query->state;

    mq_stays_init(query, settings);
    range->distance = mq_setting_number(settings, "distance", 0);
    range->distance_key = (uint32_t)mq_setting_number(settings, "distance_key", 0);
    range->margin = mq_setting_number(settings, "margin", 0);
    range->crossings = mq_setting_is(settings, "crossings", "true");
    query->objects->tracers += range->crossings;
    query->terms = (MqTerms){.guidable = true, .margin = range->margin};
}

static void init_within(MqQuery *query, MqSettings settings)
{
    Range *range = query->state;
    MqBuffer wkb = {.account = &query->objects->account};

    init_near(query, settings);
    if (!mq_setting_is(settings, "geodesic", "true"))
        query->rule = MQ_RULE_TOUCH;
    if (mq_setting_bytes(settings, "window", &wkb)) {
        mq_wkb_read(wkb.account, mq_buffer_bytes(&wkb), &range->window);
        query->rule = query->objects->space.round ? MQ_RULE_WINDOW : MQ_RULE_TOUCH;
        if (!range->window.shape)
            query->failure = "the area that the centres carry is not usable";
    }
    mq_buffer_free(&wkb);
}

void mq_range_free(MqQuery *query)
{
    Range *range = query->state;

    query->objects->tracers -= range->crossings;
    mq_stays_free(query);
    mq_geom_release(range->window);
    mq_vec_free(&range->passes);
}

static MqPoint translate(const void *by, MqPoint point)
{
    return (MqPoint){point.x + ((const MqPoint *)by)->x, point.y + ((const MqPoint *)by)->y};
}

const char *mq_range_shape(MqQuery *query, MqZone *zone, MqBytes values)
{
    const Range *range = query->state;

    zone->distance = range->distance;
    if (range->distance_key && !mq_values_number(values, range->distance_key, &zone->distance))
        return "the distance is NULL";
    if (!(zone->distance >= 0 && zone->distance < INFINITY))
        return "the distance is negative, NaN or infinite";
    if (!range->window.shape)
        return NULL;
    if (zone->geom.shape)
        return "a centre that carries an area must be a point";
    if (zone->rule == MQ_RULE_WINDOW)
        zone->window = range->window.shape;
    else
        zone->geom = mq_geom_project(range->window, translate, &zone->geom.at);
    return NULL;
}

/* The margin needs no cover: it concerns only objects that are already paired. */
static void place(MqAnchor *anchor, const MqZone *before)
{
    double reach = mq_zone_reach(&anchor->zone);

    (void)before;
    mq_anchor_cover(anchor, reach);
    mq_anchor_scan(anchor, reach);
}

/* Against an anchor that moved in the same step, the path alone says nothing. */
static void trace(MqAnchor *anchor, const MqVisit *visit)
{
    Range *range = anchor->query->state;
    MqTable *table = anchor->query->objects;
    const MqTouch *touch = visit->touch;

    if (!touch || !touch->present || touch->jumped || touch->geom.shape ||
        visit->subject.geom.shape || visit->reason.cause != MQ_CAUSE_MOVE ||
        anchor->step == table->engine->step)
        return;
    mq_zone_passes(&table->account, &table->space, &anchor->zone, touch->geom.at,
                   visit->subject.geom.at, &range->passes);
    mq_vec_each (pass, &range->passes)
        mq_emit(anchor, (MqChange){.event = MQ_CROSS,
                                   .reason = visit->reason,
                                   .object = visit->object,
                                   .from = pass->from,
                                   .has_point = true,
                                   .point = pass->entry});
}

static void meet(MqAnchor *anchor, MqVisit *visit, MqSlot pair)
{
    const Range *range = anchor->query->state;
    const MqTable *table = anchor->query->objects;
    bool was_inside = pair && (mq_pair(table, pair)->flags & MQ_STAY_INSIDE);
    bool inside = mq_zone_holds(&table->space, &anchor->zone, was_inside ? range->margin : 0,
                                &visit->subject);

    if (inside != was_inside && mq_anchor_defers(anchor, visit->object))
        visit->subject.clearance = 0;
    else if (inside != was_inside)
        mq_stay_set(anchor, visit->object, pair, inside, visit->reason);
    else if (!inside && range->crossings)
        trace(anchor, visit);
}

#define RANGE_KIND(kind_name, init_kind)                                                           \
    {                                                                                              \
        .name = (kind_name), .state_size = sizeof(Range), .init = (init_kind),                     \
        .free = mq_range_free, .shape = mq_range_shape, .place = place, .meet = meet,              \
        .part = mq_stay_part, .list = mq_stays_list, .ring = mq_stay_ring,                         \
        .journal_all = mq_stays_journal, .restore = mq_stay_restore,                               \
    }

const MqKind mq_within_kind = RANGE_KIND("within", init_within);
const MqKind mq_near_kind = RANGE_KIND("near", init_near);
