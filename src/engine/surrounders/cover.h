/* The paper's safe regions of a query: boxes that an object must meet to change a horizon. */
#ifndef MQ_COVER_H
#define MQ_COVER_H

#include "engine/surrounders/sight.h"

typedef enum MqCoverForm {
    MQ_COVER_QUADRANTS, /* a box around the closed ranges of each quadrant */
    MQ_COVER_CIRCLE,    /* one circle around them all */
    MQ_COVER_EVERYWHERE /* no safe region */
} MqCoverForm;

typedef struct MqCover {
    MqCoverForm form;
    double coverage;     /* an open range's box is split while the range fills less of it */
    bool one_index;      /* open ranges share the index of the closed ones */
    MQ_VEC(MqBox) boxes; /* scratch */
} MqCover;

/* Enters the anchor in the closed and the open query index. */
void mq_cover_draw(MqCover *cover, const MqSight *sight, MqAnchor *anchor);

#endif
