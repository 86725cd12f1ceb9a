/*
 * The local map of one centre: distance units east and north of it. For lon/lat it is azimuthal
 * equidistant, so each point keeps its true azimuth and distance.
 */
#ifndef MQ_VIEW_H
#define MQ_VIEW_H

#include "engine/geom/space.h"
#include "engine/surrounders/horizon.h"

/* Metres. Rays stop a quarter of the way round the globe, long before they meet again. */
#define MQ_LONGEST_RAY 1e7

typedef struct MqView {
    const MqSpace *space;
    MqPoint center;
    double range;    /* the length of a ray */
    double touching; /* what is this near touches the centre */
    /* For lon/lat: metres in a degree at the centre, and how fast that changes with distance. */
    MqPoint scale;
    double bend;
} MqView;

MqView mq_view_from(const MqSpace *space, MqPoint center, double max_distance);

/* A box of the map that holds all that is within `pad` of a box of the table's coordinates. */
MqBox mq_view_box(const MqView *view, MqBox box, double pad);

/* The reverse: one or two boxes of the table's coordinates that hold a box of the map. */
int mq_view_unmap(const MqView *view, MqBox local, MqBox boxes[2]);

/* The extent of all that is within `pad` of a box. Out of range, its distance is INFINITY. */
MqExtent mq_view_extent(const MqView *view, MqBox box, double pad);

/* The same for all that is within `radius` of a point of the map. */
MqExtent mq_view_disc(const MqView *view, MqPoint local, double radius);

static inline double mq_length(MqPoint vector)
{
    return sqrt(vector.x * vector.x + vector.y * vector.y);
}

#endif
