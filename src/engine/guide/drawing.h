/* The part of a border that is near a fix, as straight strokes on the device's flat map. */
#ifndef MQ_DRAWING_H
#define MQ_DRAWING_H

#include "engine/guide/protocol.h"

typedef struct MqStroke {
    MqPoint from, to;
    bool bounds_area;
} MqStroke;

/* The zone is the area, if any, and all that is within `distance` of a stroke. */
typedef struct MqDrawing {
    MQ_VEC(MqStroke) strokes; /* in the order of their rings */
    double distance;
    double slack; /* the true border is within this of the drawn one */
} MqDrawing;

/* Draws what concerns the circle of `radius` around the frame's origin. False if it cannot. */
bool mq_draw(MqDrawing *drawing, MqTable *table, const MqFrame *frame, const MqBorder *border,
             double radius);
void mq_drawing_free(void *drawing);

static inline double mq_stroke_gap(const MqStroke *stroke, MqPoint point)
{
    return sqrt(cmq_segment_gap_squared(stroke->from.x - point.x, stroke->from.y - point.y,
                                        stroke->to.x - point.x, stroke->to.y - point.y));
}

#endif
