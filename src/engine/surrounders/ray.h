/*
 * The circle of directions, as a fixed number of rays with whole-number coordinates. Which of two
 * lines a ray meets first is decided exactly, so a result cannot depend on the order of its
 * updates.
 */
#ifndef MQ_RAY_H
#define MQ_RAY_H

#include <stdint.h>

#include "engine/base/box.h"

/* Counts clockwise from north. Neighbours are 3e-14 to 6e-14 radians apart. */
typedef int64_t MqRay;
#define MQ_QUADRANT_BITS 45
#define MQ_QUADRANT (INT64_C(1) << MQ_QUADRANT_BITS)
#define MQ_RAYS (4 * MQ_QUADRANT)

/* A bound on directions gives away this many rays on each side, for rounding. */
#define MQ_SPARE_RAYS 8

/* The rays from `from` up to, but without, `to`. Across north, `to` is the lesser. */
typedef struct MqSpan {
    MqRay from, to;
} MqSpan;

/* The points p, taken from the centre, with x * p.x + y * p.y = 1. */
typedef struct MqLine {
    double x, y;
} MqLine;

#define MQ_LINE_OPEN ((MqLine){0, 0})           /* infinitely far along every ray */
#define MQ_LINE_CONTACT ((MqLine){INFINITY, 0}) /* at the centre itself */

/* Turns a vector of the first quadrant into the quadrant of a ray. */
static inline MqPoint mq_ray_turn(MqRay ray, double x, double y)
{
    MqPoint turned = ray & MQ_QUADRANT ? (MqPoint){y, -x} : (MqPoint){x, y};
    return ray & (2 * MQ_QUADRANT) ? (MqPoint){-turned.x, -turned.y} : turned;
}

/* Exact, and not of unit length. */
static inline MqPoint mq_ray_direction(MqRay ray)
{
    double x = (double)(ray & (MQ_QUADRANT - 1)) + 0.5;
    return mq_ray_turn(ray, x, (double)MQ_QUADRANT - x);
}

/* The first ray clockwise of a vector, which must not be zero. */
static inline MqRay mq_ray_after(MqPoint vector)
{
    double share = fabs(vector.x) / (fabs(vector.x) + fabs(vector.y));
    MqRay offset = (MqRay)(share * (double)MQ_QUADRANT + 0.5);
    MqRay east = vector.y >= 0 ? offset : 2 * MQ_QUADRANT - offset;

    return (vector.x >= 0 ? east : MQ_RAYS - east) & (MQ_RAYS - 1);
}

static inline MqRay mq_span_size(MqSpan span)
{
    return (span.to - span.from) & (MQ_RAYS - 1);
}

/* The azimuth midway between a ray and the one before it; 2 pi for MQ_RAYS. */
double mq_ray_azimuth(MqRay ray);

/*
 * The line through two points, as seen from `center`. Edges on one line give the same value
 * whatever their ends, and so tie. Not finite if it runs through the centre.
 */
MqLine mq_line_through(MqPoint center, MqPoint a, MqPoint b);

/* Negative if the ray meets `a` first, positive if `b`, and 0 if both at once. */
int mq_lines_compare(MqLine a, MqLine b, MqRay ray);

static inline bool mq_lines_equal(MqLine a, MqLine b)
{
    return a.x == b.x && a.y == b.y;
}

/* The line lies within 1 / this times the direction; not positive if it may never be met. */
static inline double mq_line_nearness(MqLine line, MqPoint direction)
{
    double x = line.x * direction.x, y = line.y * direction.y;
    return x + y - 4 * DBL_EPSILON * (fabs(x) + fabs(y));
}

#endif
