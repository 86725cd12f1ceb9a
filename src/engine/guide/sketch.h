/* The part of a border that is near a fix, as straight strokes on the device's flat map. */
#ifndef MQ_SKETCH_H
#define MQ_SKETCH_H

#include "engine/guide/protocol.h"

typedef struct MqStroke {
    MqPoint from, to;
    bool bounds_area;
} MqStroke;

/* The zone is the area, if any, and all that is within `distance` of a stroke. */
typedef struct MqSketch {
    MQ_VEC(MqStroke) strokes; /* in the order of their rings */
    double distance;
    double slack; /* the true border is within this of the sketched one */
} MqSketch;

/* Sketches what concerns the circle of `radius` around the frame's origin. False if it cannot. */
bool mq_sketch(MqSketch *sketch, MqTable *table, const MqFrame *frame, const MqBorder *border,
               double radius);
void mq_sketch_free(void *sketch);

static inline double mq_stroke_gap(const MqStroke *stroke, MqPoint point)
{
    return sqrt(cmq_segment_gap_squared(stroke->from.x - point.x, stroke->from.y - point.y,
                                        stroke->to.x - point.x, stroke->to.y - point.y));
}

#endif
