/* Finds the borders around an object, and measures how far they are. */
#include "engine/geom/sphere.h"
#include "engine/guide/state.h"
#include "engine/kinds/stay.h"

/* Guidance spans so little latitude that the scale of longitude changes by at most this. */
#define SCALE_DRIFT 0.005

/* Metres kept clear on the spheroid, where a close call may fall either way. */
#define CLOSE_CALL 0.002

/* The share of a clearance that is left after the errors of flat maps, here and on the device. */
double mq_guide_trust(const MqSpace *space)
{
    return space->round ? 0.975 : 1 - 1e-6;
}

/* Neither straight edges nor a device's map wrap, so guidance stops at the antimeridian. */
double mq_guide_horizon(const MqGuide *guide, MqPoint at)
{
    const MqSpace *space = &guide->table->space;

    if (!space->round)
        return guide->max_radius;

    double degrees = mq_min(SCALE_DRIFT / MQ_RADIANS, fabs(180 - fabs(at.x)));
    double metres = degrees * mq_space_scale(space, at).x * mq_guide_trust(space);
    return mq_min(guide->max_radius, mq_max(0, metres - CLOSE_CALL));
}

MqFrame mq_frame_at(const MqSpace *space, MqPoint origin)
{
    if (!space->round)
        return (MqFrame){origin, {1, 1}};

    double flat = (1 - space->spheroid.f) * (1 - space->spheroid.f);
    double sine = sin(origin.y * MQ_RADIANS), squash = 1 - (1 - flat) * sine * sine;
    double normal = space->spheroid.a / sqrt(squash) * MQ_RADIANS;
    return (MqFrame){
        origin, {(float)(normal * cos(origin.y * MQ_RADIANS)), (float)(normal * flat / squash)}};
}

MqBox mq_guide_box(const MqGuide *guide, MqGeom geom, double distance)
{
    MqBox boxes[2];
    int count = mq_space_cover(&guide->table->space, geom, distance, boxes);

    return count == 1 ? boxes[0] : mq_box_union(boxes[0], boxes[1]);
}

void mq_guide_find_devices(MqGuide *guide, MqGeom geom, double distance)
{
    guide->found.count = 0;
    mq_rtree_search(&guide->regions, guide->regions_root, mq_guide_box(guide, geom, distance),
                    &guide->found);
}

double mq_zone_clearance(const MqSpace *space, const MqZone *zone, double margin, MqPoint point,
                         double limit, bool *inside)
{
    double trust = mq_guide_trust(space);
    double noise = space->round ? CLOSE_CALL : 1e-12 * (fabs(point.x) + fabs(point.y));
    MqSubject subject = {{point, NULL}, mq_space_scale(space, point), limit * 1.05 + 2 * noise};

    *inside = mq_zone_holds(space, zone, margin, &subject);
    return mq_min(limit, mq_max(0, subject.clearance - noise) * trust);
}

static bool is_guidable(const MqQuery *query)
{
    return query->terms.guidable && !query->failure && !query->loading;
}

bool mq_guide_admits(const MqAnchor *anchor, MqSlot object)
{
    return is_guidable(anchor->query) &&
           mq_layer_group_of(anchor->query->layer, object) == anchor->group &&
           mq_anchor_admits(anchor, object);
}

MqBorder mq_range_border(const MqAnchor *anchor, MqSlot object, double limit)
{
    const MqTable *table = anchor->query->objects;
    MqBorder border = {.anchor = anchor, .zone = anchor->zone};

    if (anchor->query->terms.margin > 0) {
        MqSlot pair = mq_pair_find(anchor, object);
        if (pair && (mq_pair(table, pair)->flags & MQ_STAY_INSIDE))
            border.margin = anchor->query->terms.margin;
    }
    border.clearance = mq_zone_clearance(&table->space, &border.zone, border.margin,
                                         mq_object(table, object)->at, limit, &border.inside);
    return border;
}

typedef struct Tour {
    MqGuide *guide;
    MqSlot object;
    MqGauge gauge;
    const double *limit;
    MqBorderVisitor *visit;
    void *context;
} Tour;

static double tour_bound(void *context, MqBox box)
{
    const Tour *tour = context;
    double bound = mq_gauge_bound(&tour->gauge, box) * 0.95 - tour->guide->widest_margin;

    return bound <= *tour->limit ? bound : INFINITY;
}

static void tour_anchor(const Tour *tour, const MqAnchor *anchor)
{
    if (!mq_guide_admits(anchor, tour->object))
        return;

    MqBorder border = anchor->query->terms.k ? mq_contest_border(tour->guide, anchor, tour->object)
                                             : mq_range_border(anchor, tour->object, *tour->limit);
    if (border.clearance < *tour->limit || border.contends)
        tour->visit(tour->context, &border);
}

/* With a layer, the items are its marks, of which only those of range queries count. */
static void tour_tree(Tour *tour, const MqLayer *layer, const MqForest *forest, MqSlot root)
{
    MqWalk *walk = &tour->guide->walk;

    *walk = (MqWalk){forest, tour_bound, tour, walk->heap};
    mq_walk_start(walk, root);
    for (MqLead lead; mq_walk_next(walk, &lead) && lead.bound <= *tour->limit;) {
        if (!lead.is_item) {
            mq_walk_open(walk, lead.slot);
            continue;
        }

        const MqAnchor *anchor =
            mq_anchor(tour->guide->table, layer ? layer->marks.items[lead.slot].anchor : lead.slot);
        if (!layer || !anchor->query->terms.k)
            tour_anchor(tour, anchor);
    }
    walk->context = NULL;
}

static Tour tour_of(MqGuide *guide, MqSlot object, const double *limit, MqBorderVisitor *visit,
                    void *context)
{
    MqGauge gauge = mq_gauge(&guide->table->space, mq_object_geom(guide->table, object));
    return (Tour){guide, object, gauge, limit, visit, context};
}

void mq_range_borders_visit(MqGuide *guide, MqSlot object, const double *limit,
                            MqBorderVisitor *visit, void *context)
{
    Tour tour = tour_of(guide, object, limit, visit, context);

    mq_vec_each (each, &guide->table->watch.layers) {
        const MqLayer *layer = *each;
        MqSlot group = mq_layer_group_of(layer, object);
        if (group)
            tour_tree(&tour, layer, &layer->anchors, layer->groups.items[group].anchors);
    }
}

void mq_borders_visit(MqGuide *guide, MqSlot object, const double *limit, MqBorderVisitor *visit,
                      void *context)
{
    Tour tour = tour_of(guide, object, limit, visit, context);

    tour_tree(&tour, NULL, &guide->contests, guide->contests_root);
    mq_range_borders_visit(guide, object, limit, visit, context);
}

void mq_borders_in(MqGuide *guide, MqSlot object, MqBox box, MqBorderVisitor *visit, void *context)
{
    const MqTable *table = guide->table;
    MqSlots *marks = &guide->marks;
    MqPoint scale = mq_space_scale(&table->space, (MqPoint){0, mq_max(-box.min_y, box.max_y)});
    double pad = guide->widest_margin * 1.05;

    box = mq_box_pad(box, pad / scale.x, pad / scale.y);
    mq_vec_each (layer, &table->watch.layers) {
        MqSlot group = mq_layer_group_of(*layer, object);
        marks->count = 0;
        if (group)
            mq_rtree_search(&(*layer)->anchors, (*layer)->groups.items[group].anchors, box, marks);
        mq_vec_each (mark, marks) {
            const MqAnchor *anchor = mq_anchor(table, (*layer)->marks.items[*mark].anchor);
            if (!anchor->query->terms.k && mq_guide_admits(anchor, object))
                visit(context, &(MqBorder){.anchor = anchor,
                                           .zone = anchor->zone,
                                           .margin = anchor->query->terms.margin});
        }
    }
    marks->count = 0;
    mq_rtree_search(&guide->contests, guide->contests_root, box, marks);
    mq_vec_each (slot, marks) {
        if (!mq_guide_admits(mq_anchor(table, *slot), object))
            continue;
        MqBorder border = mq_contest_border(guide, mq_anchor(table, *slot), object);
        visit(context, &border);
    }
}

uint64_t mq_digest(uint64_t digest, const void *data, size_t size)
{
    for (size_t at = 0; at < size; at += sizeof digest) {
        uint64_t word = 0;
        memcpy(&word, (const char *)data + at, size - at < sizeof word ? size - at : sizeof word);
        digest = (digest ^ word) * UINT64_C(0x9e3779b97f4a7c15) + size;
        digest = (digest ^ (digest >> 32)) * UINT64_C(0xbf58476d1ce4e5b9);
        digest ^= digest >> 29;
    }
    return digest;
}

uint64_t mq_guide_audience(const MqGuide *guide, MqSlot object)
{
    const MqTable *table = guide->table;
    uint64_t digest = 0;

    if (!mq_object(table, object)->values)
        return 0;
    mq_vec_each (each, &table->engine->queries) {
        MqQuery *query = *each;
        if (!query || query->objects != table || !is_guidable(query))
            continue;
        MqSlot group = mq_query_passes(query, MQ_OBJECTS, object, mq_object(table, object)->values)
                           ? mq_layer_group_of(query->layer, object)
                           : 0;
        digest = mq_digest(digest, &group, sizeof group);
    }
    return digest;
}

static uint64_t zone_digest(const MqZone *zone)
{
    const MqShape *shape = zone->geom.shape;
    double head[] = {zone->geom.at.x, zone->geom.at.y, zone->distance, zone->rule};
    uint64_t digest = mq_digest(0, head, sizeof head);

    if (!shape)
        return digest;
    digest = mq_digest(digest, shape->points, shape->point_count * sizeof *shape->points);
    return mq_digest(digest, shape->rings, shape->ring_count * sizeof *shape->rings);
}

uint64_t mq_border_digest(MqGuide *guide, const MqBorder *border)
{
    MqTrack *track = mq_track(guide, border->anchor);
    double width[] = {border->zone.distance, border->margin};

    if (!track->digest)
        track->digest = zone_digest(&border->anchor->zone);
    return mq_digest(track->digest, width, sizeof width);
}
