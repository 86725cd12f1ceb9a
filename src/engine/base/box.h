/* Points and boxes in a table's own coordinates. */
#ifndef MQ_BOX_H
#define MQ_BOX_H

#include <float.h>
#include <math.h>
#include <stdbool.h>

typedef struct MqPoint {
    double x, y;
} MqPoint;

typedef struct MqBox {
    double min_x, min_y, max_x, max_y;
} MqBox;

/* A box in half the bytes, for indexes. It is rounded outwards. */
typedef struct MqRect {
    float min_x, min_y, max_x, max_y;
} MqRect;

#define MQ_BOX_EMPTY ((MqBox){INFINITY, INFINITY, -INFINITY, -INFINITY})
#define MQ_BOX_ALL ((MqBox){-INFINITY, -INFINITY, INFINITY, INFINITY})

/* Unlike fmin and fmax, these are one instruction. Neither argument may be NaN. */
static inline double mq_min(double a, double b)
{
    return a < b ? a : b;
}

static inline double mq_max(double a, double b)
{
    return a > b ? a : b;
}

static inline bool mq_point_equal(MqPoint a, MqPoint b)
{
    return a.x == b.x && a.y == b.y;
}

static inline MqBox mq_box_of(MqPoint point)
{
    return (MqBox){point.x, point.y, point.x, point.y};
}

static inline MqBox mq_box_union(MqBox a, MqBox b)
{
    return (MqBox){mq_min(a.min_x, b.min_x), mq_min(a.min_y, b.min_y), mq_max(a.max_x, b.max_x),
                   mq_max(a.max_y, b.max_y)};
}

static inline MqBox mq_box_pad(MqBox box, double x, double y)
{
    return (MqBox){box.min_x - x, box.min_y - y, box.max_x + x, box.max_y + y};
}

static inline bool mq_box_holds(MqBox box, MqPoint p)
{
    return p.x >= box.min_x && p.x <= box.max_x && p.y >= box.min_y && p.y <= box.max_y;
}

/* How far apart two boxes are along each axis. */
static inline MqPoint mq_box_gap(MqBox a, MqBox b)
{
    return (MqPoint){mq_max(0, mq_max(a.min_x - b.max_x, b.min_x - a.max_x)),
                     mq_max(0, mq_max(a.min_y - b.max_y, b.min_y - a.max_y))};
}

/* A float that is no greater than the value, and no more than two steps below it. */
static inline float mq_float_below(double value)
{
    if (!(value > -FLT_MAX / 2))
        return -INFINITY;
    value = mq_min(value, FLT_MAX);
    return (float)(value - (fabs(value) * FLT_EPSILON + FLT_MIN));
}

static inline MqRect mq_rect_of(MqBox box)
{
    return (MqRect){mq_float_below(box.min_x), mq_float_below(box.min_y),
                    -mq_float_below(-box.max_x), -mq_float_below(-box.max_y)};
}

static inline MqBox mq_rect_box(MqRect rect)
{
    return (MqBox){rect.min_x, rect.min_y, rect.max_x, rect.max_y};
}

#endif
