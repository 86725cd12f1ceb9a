/*
 * The nearest surrounders of each centre. An object that changes gives up its rays and is merged
 * at its new place; when the step ends, the freed rays are searched and the net change is
 * published. An anchor's pairs are the objects on its horizon. README.md says why this is right.
 */
#include "engine/surrounders/cover.h"
#include "engine/surrounders/sectors.h"

/* A fresh search costs about as much as merging this many objects, and this many for each face. */
#define SEARCH_COST 64
#define SEARCH_COST_BY_FACE 4

typedef struct Surrounders {
    double max_distance, object_radius;
    bool partial; /* else any change searches every ray again */
    MqCover cover;
    /* Scratch. */
    MqWalk walk;
    MqSectors sectors;
} Surrounders;

typedef struct Lookout {
    MqHorizon horizon;
    MqSectors published;
    uint32_t meetings; /* since it became unsettled */
    bool freed;        /* some rays await a search */
    bool blank;        /* all do, so there is no use in merging */
} Lookout;

/* A pair's flag while its anchor settles. */
#define ON_HORIZON 1

/* All but the first two settings exist so that benchmarks can compare the paper's variants. */
static void init(MqQuery *query, MqSettings settings)
{
    Surrounders *surrounders = query->state;
    MqCover *cover = &surrounders->cover;

    surrounders->max_distance = mq_setting_number(settings, "max_distance", INFINITY);
    surrounders->object_radius = mq_setting_number(settings, "object_radius", 0);
    surrounders->partial = !mq_setting_is(settings, "partial", "false");
    cover->coverage = mq_setting_number(settings, "coverage", 0);
    cover->one_index = mq_setting_is(settings, "one_index", "true");
    if (mq_setting_is(settings, "cover", "circle"))
        cover->form = MQ_COVER_CIRCLE;
    else if (mq_setting_is(settings, "cover", "everywhere"))
        cover->form = MQ_COVER_EVERYWHERE;
}

static void free_surrounders(MqQuery *query)
{
    Surrounders *surrounders = query->state;

    mq_vec_free(&surrounders->cover.boxes);
    mq_vec_free(&surrounders->walk.heap);
    mq_vec_free(&surrounders->sectors);
}

static void free_anchor(MqAnchor *anchor)
{
    Lookout *lookout = anchor->state;

    mq_vec_free(&lookout->horizon.faces);
    mq_vec_free(&lookout->published);
}

static size_t weigh_anchor(const MqAnchor *anchor)
{
    const Lookout *lookout = anchor->state;
    return mq_vec_bytes(&lookout->horizon.faces) + mq_vec_bytes(&lookout->published);
}

/* A line or a polygon looks out from its centroid. */
static const char *shape(MqQuery *query, MqZone *zone, MqBytes values)
{
    MqShape *outline = zone->geom.shape;
    MqPoint center;

    if (!outline)
        return NULL;
    if (query->objects->space.round && outline->box.max_x - outline->box.min_x > 180)
        return "a center that spans more than 180 degrees of longitude has no usable centroid";
    if (!mq_geos_centroid(outline, &center))
        return "the center has no centroid";
    mq_shape_release(outline);
    zone->geom = (MqGeom){center, NULL};
    return NULL;
}

static MqSight sight_of(const MqAnchor *anchor)
{
    const Surrounders *surrounders = anchor->query->state;

    return (MqSight){.view = mq_view_from(&anchor->query->objects->space, anchor->zone.geom.at,
                                          surrounders->max_distance),
                     .horizon = &((Lookout *)anchor->state)->horizon,
                     .object_radius = surrounders->object_radius};
}

static void free_all_rays(MqAnchor *anchor)
{
    Lookout *lookout = anchor->state;

    lookout->horizon.table = anchor->query->objects;
    mq_horizon_reset(&lookout->horizon);
    lookout->freed = lookout->blank = true;
}

/* Every azimuth changes when a centre moves, so nothing of its horizon is kept. */
static void place(MqAnchor *anchor, const MqZone *before)
{
    free_all_rays(anchor);
    mq_anchor_unsettle(anchor, anchor->reason);
}

static void note_change(MqAnchor *anchor, MqReason reason)
{
    if (!((const Surrounders *)anchor->query->state)->partial)
        free_all_rays(anchor);
    mq_anchor_unsettle(anchor, reason);
}

static void take_off(MqAnchor *anchor, MqSlot object, MqReason reason)
{
    Lookout *lookout = anchor->state;

    lookout->freed |= mq_horizon_remove(&lookout->horizon, object);
    mq_vec_each (sector, &lookout->published)
        if (sector->object == object)
            sector->cause = reason.cause;
    note_change(anchor, reason);
}

/* In a bulk write, an anchor stops listening once a fresh search is the cheaper way. */
static void count_meeting(MqAnchor *anchor)
{
    Lookout *lookout = anchor->state;
    uint32_t faces = lookout->blank ? lookout->published.count : lookout->horizon.faces.count;

    if (!anchor->unsettled || ++lookout->meetings <= SEARCH_COST + SEARCH_COST_BY_FACE * faces)
        return;
    free_all_rays(anchor);
    mq_anchor_cover_boxes(anchor, NULL, 0);
    mq_anchor_cover_open(anchor, NULL, 0);
}

static void meet(MqAnchor *anchor, MqVisit *visit, MqSlot pair)
{
    const Surrounders *surrounders = anchor->query->state;
    const Lookout *lookout = anchor->state;

    if (!pair && !visit->subject.geom.shape && surrounders->object_radius == 0)
        return;
    if (pair)
        visit->subject.clearance = 0;
    if (pair && !visit->touch)
        return;
    if (pair)
        take_off(anchor, visit->object, visit->reason);
    count_meeting(anchor);

    if (!lookout->blank) {
        MqSight sight = sight_of(anchor);
        if (mq_sight_add(&sight, visit->object)) {
            pair = pair ? pair : mq_pair_new(anchor, visit->object);
            note_change(anchor, visit->reason);
            visit->subject.clearance = 0;
        }
        mq_sight_clear(&sight, &visit->subject);
    }
    if (pair)
        mq_pair(anchor->query->objects, pair)->cause = (uint8_t)visit->reason.cause;
}

static void part(MqAnchor *anchor, MqSlot pair, MqReason reason)
{
    MqTable *table = anchor->query->objects;

    take_off(anchor, mq_pair(table, pair)->object, reason);
    mq_pair_free(table, pair);
}

/* Pairs the anchor with just the objects on its horizon, and gives `sectors` their causes. */
static void renew_pairs(MqAnchor *anchor, MqSectors *sectors)
{
    MqTable *table = anchor->query->objects;
    const Lookout *lookout = anchor->state;

    (void)mq_vec_at(&table->account, &table->watch.pair_of_object, table->objects.count);
    MqSlot *pair_of = table->watch.pair_of_object.items;
    for (MqSlot slot = anchor->pairs; slot; slot = mq_pair(table, slot)->next_of_anchor)
        pair_of[mq_pair(table, slot)->object] = slot;
    mq_vec_each (face, &lookout->horizon.faces) {
        if (!face->object)
            continue;
        if (!pair_of[face->object])
            pair_of[face->object] = mq_pair_new(anchor, face->object);
        mq_pair(table, pair_of[face->object])->flags = ON_HORIZON;
    }
    mq_vec_each (sector, sectors)
        if (sector->object)
            sector->cause = mq_pair(table, pair_of[sector->object])->cause;

    for (MqSlot slot = anchor->pairs, next; slot; slot = next) {
        MqPair *pair = mq_pair(table, slot);
        bool stays = pair->flags == ON_HORIZON;
        next = pair->next_of_anchor;
        pair_of[pair->object] = 0;
        pair->flags = 0;
        pair->cause = MQ_CAUSE_NONE;
        if (!stays)
            mq_pair_free(table, slot);
    }
}

static void settle(MqAnchor *anchor)
{
    Surrounders *surrounders = anchor->query->state;
    Lookout *lookout = anchor->state;
    MqSight sight = sight_of(anchor);

    if (lookout->freed) {
        mq_sight_search(sight, anchor, &surrounders->walk);
        mq_sight_narrow_regions(sight, anchor, &surrounders->walk);
    }
    mq_horizon_seal(&lookout->horizon);
    lookout->freed = lookout->blank = false;
    lookout->meetings = 0;
    mq_cover_draw(&surrounders->cover, &sight, anchor);
    mq_sectors_read(&surrounders->sectors, &lookout->horizon);
    renew_pairs(anchor, &surrounders->sectors);
    mq_sectors_publish(anchor, &lookout->published, &surrounders->sectors);
}

static void end(MqAnchor *anchor)
{
    mq_sectors_publish(anchor, &((Lookout *)anchor->state)->published, &(MqSectors){0});
}

static void list(MqAnchor *anchor)
{
    const MqQuery *query = anchor->query;
    const MqSectors *published = &((const Lookout *)anchor->state)->published;

    for (uint32_t i = 0; i < published->count; i++) {
        MqSlot object = published->items[i].object;
        mq_sector_emit(anchor, MQ_ENTER, published, i,
                       object ? mq_starting_reason(query, object)
                              : (MqReason){MQ_CAUSE_INITIAL, mq_table_now(query->objects)});
    }
}

const MqKind mq_surrounders_kind = {
    .name = "surrounders",
    .state_size = sizeof(Surrounders),
    .anchor_state_size = sizeof(Lookout),
    .searches = true,
    .init = init,
    .free = free_surrounders,
    .shape = shape,
    .place = place,
    .meet = meet,
    .part = part,
    .settle = settle,
    .end = end,
    .free_anchor = free_anchor,
    .weigh_anchor = weigh_anchor,
    .list = list,
};
