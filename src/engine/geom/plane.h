/* A point against a shape with straight edges: the hot path of a geofence. */
#ifndef MQ_PLANE_H
#define MQ_PLANE_H

#include "engine/geom/shape.h"

/* Whether a polygon of the shape holds the point, its boundary included. */
bool mq_plane_covers(const MqShape *shape, MqPoint point);

/* The distance to the nearest edge, with each axis scaled; `limit` if none is nearer. */
double mq_plane_edge_gap(const MqShape *shape, MqPoint point, MqPoint scale, double limit);

/* Both at once: whether a polygon holds the point, and `*clearance` lowered to the gap, or less. */
bool mq_plane_locate(const MqShape *shape, MqPoint point, MqPoint scale, double *clearance);

#endif
