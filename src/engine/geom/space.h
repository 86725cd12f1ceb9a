/* Where a table's coordinates live: a plane, or longitude and latitude on a spheroid. */
#ifndef MQ_SPACE_H
#define MQ_SPACE_H

#include <geodesic.h>

#include "engine/geom/geos.h"

typedef struct MqSpace {
    bool round;
    struct geod_geodesic spheroid;
    /* An angle on the unit sphere is between these multiples of itself on the spheroid. */
    double least_radius, most_radius;
} MqSpace;

/* A semi-major axis of 0 makes a plane. */
void mq_space_init(MqSpace *space, double axis, double flattening);

/* Why no object can be here, or NULL. */
const char *mq_space_problem(const MqSpace *space, MqGeom geom);

/* Whether a shape is fit to be an anchor. If not, `reason` reads as ST_IsValidReason's does. */
bool mq_shape_is_valid(MqShape *shape, bool great_circles, char reason[MQ_REASON_SIZE]);

/* Distance units for a unit of each coordinate near a point. On the spheroid it errs high. */
MqPoint mq_space_scale(const MqSpace *space, MqPoint at);

/*
 * One or two boxes that hold all that is within `pad` of the geometry, whichever way its edges
 * run. Longitudes are brought into -180..180, as they are in every index.
 */
int mq_space_cover(const MqSpace *space, MqGeom geom, double pad, MqBox boxes[2]);

/* The one box under which a position is indexed. */
MqBox mq_space_box(const MqSpace *space, MqGeom geom);

/* Gives lower bounds on the distance from one geometry to whatever a box holds. */
typedef struct MqGauge {
    const MqSpace *space;
    MqBox box;
    double cosine; /* the least in that box */
} MqGauge;

MqGauge mq_gauge(const MqSpace *space, MqGeom geom);
double mq_gauge_bound(const MqGauge *gauge, MqBox box);

/* The distance between two points, as ST_Distance gives it. */
double mq_space_distance(const MqSpace *space, MqPoint a, MqPoint b);

/* Distance units east and north of a centre: azimuthal equidistant on the spheroid. */
MqPoint mq_space_to_local(const MqSpace *space, MqPoint center, MqPoint point);
MqPoint mq_space_from_local(const MqSpace *space, MqPoint center, MqPoint local);

#endif
