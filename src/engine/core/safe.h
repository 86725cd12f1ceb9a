/* Circular safe regions, and the choice of how large they may be. */
#ifndef MQ_SAFE_H
#define MQ_SAFE_H

#include "engine/core/types.h"
#include "engine/geom/zone.h"

typedef struct MqRegion {
    MqPoint center;
    float radius;  /* in distance units */
    float x_scale; /* mq_space_scale() at the centre */
} MqRegion;

typedef struct MqSafety {
    double y_scale;
    double shrink; /* from a clearance to a radius */
    double inner;  /* the share of a radius within which a fix counts as a hit */

    double reach;  /* how far a fix looks for anchors, and so the largest new clearance */
    double widest; /* no region has a greater radius */
    bool sized;    /* `reach` has a value in the table's units */
    bool stale;    /* a query started, so every region should be worked out again */

    /* Evidence for tuning `reach`. */
    uint32_t evaluations, capped;
    int64_t disturbed, fixes_before, hits_before;
    int64_t hold_until, off_until; /* counts of fixes */

    MqSlots moved_regions; /* for a host that publishes them; it empties the list */
} MqSafety;

void mq_safety_init(MqTable *table);
void mq_safety_note_anchor(MqTable *table, MqBox cover);

/* Counts objects that an anchor's move had to look at for their regions' sake alone. */
void mq_safety_note_disturbed(MqTable *table, uint32_t objects);

/* Cuts every region down to this radius. */
void mq_safety_limit(MqTable *table, double radius);

/* How far from an anchor's zone an object can be, and have a region that the zone enters. */
double mq_safety_halo(const MqTable *table);

/* The subject for working out an object's region afresh, and the outcome of that. */
MqSubject mq_region_open(const MqTable *table, MqSlot object);
void mq_region_set(MqTable *table, MqSlot object, double opened, const MqSubject *subject);

/* The same for testing an object's region against one changed anchor. */
MqSubject mq_region_reopen(const MqTable *table, MqSlot object);
void mq_region_narrow(MqTable *table, MqSlot object, const MqSubject *subject);

void mq_region_mark_moved(MqTable *table, MqSlot object);

static inline double mq_region_offset_squared(const MqSafety *safety, const MqRegion *region,
                                              MqPoint point)
{
    double x = (point.x - region->center.x) * region->x_scale;
    double y = (point.y - region->center.y) * safety->y_scale;
    return x * x + y * y;
}

/* False for NaN, so a hit needs no other check of the fix. */
static inline bool mq_region_holds(const MqSafety *safety, const MqRegion *region, MqPoint point)
{
    double radius = region->radius * safety->inner;
    return mq_region_offset_squared(safety, region, point) < radius * radius;
}

#endif
