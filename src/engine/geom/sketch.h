/*
 * A small polygon of one ring also has its vertices as floats, in a third of the cache lines and
 * ready for vector instructions. Away from the edges, one pass over them answers a geofence.
 */
#ifndef MQ_SKETCH_H
#define MQ_SKETCH_H

#include "engine/geom/shape.h"

/* The bytes that its sketch takes; 0 if it gets none. */
size_t mq_sketch_size(const MqOutline *outline);
void mq_sketch_draw(MqShape *shape, float *sketch);

/*
 * No more than the distance to the nearest edge, with each axis scaled. If that is positive,
 * `*inside` is right: it does not depend on the instructions used.
 */
double mq_sketch_locate(const MqShape *shape, MqPoint point, MqPoint scale, bool *inside);

#endif
