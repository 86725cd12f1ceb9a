/* What one centre sees: for every ray, the nearest edge found so far. */
#ifndef MQ_HORIZON_H
#define MQ_HORIZON_H

#include "engine/core/types.h"
#include "engine/surrounders/ray.h"

/* Rounding brings no edge nearer than this share of its true distance. */
#define MQ_DEPTH_TRUST (1 - 1e-4)

/* The visible part of one edge, or an open range. It ends where the next face begins. */
typedef struct MqFace {
    MqRay from;
    MqLine line;
    MqSlot object; /* 0 if open */
    bool freed;    /* the index may hold something nearer, so these rays await a search */
} MqFace;

/* Its faces are in order and begin at ray 0, so they have no gap or overlap. */
typedef struct MqHorizon {
    MQ_VEC(MqFace) faces;
    MqTable *table;
} MqHorizon;

/* Where something may be: along these rays, and no nearer than this. */
typedef struct MqExtent {
    MqSpan span;
    double distance;
} MqExtent;

/* Opens and frees every ray. */
void mq_horizon_reset(MqHorizon *horizon);

/* Opens and frees the rays of one object. False if it had none. */
bool mq_horizon_remove(MqHorizon *horizon, MqSlot object);

/*
 * Gives an object each ray of the span that meets its line first; ties go to the lower id. But for
 * MQ_LINE_CONTACT, the span is at most half the circle. False if it takes none.
 */
bool mq_horizon_merge(MqHorizon *horizon, MqSpan span, MqLine line, MqSlot object);

/* Whether nothing in the extent could take a ray, or, with `freed_only`, a freed one. */
bool mq_horizon_hides(const MqHorizon *horizon, MqExtent extent, bool freed_only);

/* Ends a search: no ray is freed any more. */
void mq_horizon_seal(MqHorizon *horizon);

static inline MqRay mq_face_end(const MqHorizon *horizon, uint32_t index)
{
    return index + 1 < horizon->faces.count ? horizon->faces.items[index + 1].from : MQ_RAYS;
}

/* The index of the face that holds a ray. */
uint32_t mq_horizon_find(const MqHorizon *horizon, MqRay ray);

/* The part of a span, which must not cross north, that lies in one face. */
static inline MqSpan mq_face_clip(const MqHorizon *horizon, uint32_t index, MqSpan span)
{
    MqRay from = horizon->faces.items[index].from, to = mq_face_end(horizon, index);
    return (MqSpan){from > span.from ? from : span.from, to < span.to ? to : span.to};
}

#endif
