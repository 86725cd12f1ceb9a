/* One centre looking at objects: merges them into its horizon, one by one or from the index. */
#ifndef MQ_SIGHT_H
#define MQ_SIGHT_H

#include "engine/core/kind.h"
#include "engine/surrounders/view.h"

typedef struct MqSight {
    MqView view;
    MqHorizon *horizon;
    double object_radius; /* of each point */
    bool freed_only;      /* the other rays are known to be right */
} MqSight;

static inline bool mq_sight_misses(const MqSight *sight, MqExtent extent)
{
    return mq_horizon_hides(sight->horizon, extent, sight->freed_only);
}

/* Merges one object, with no search. False if it takes no ray. */
bool mq_sight_add(const MqSight *sight, MqSlot object);

/* Merges whatever the index holds along the freed rays. `walk` lends its heap. */
void mq_sight_search(MqSight sight, const MqAnchor *anchor, MqWalk *walk);

/* Lowers a point's clearance to a distance that it can move and stay hidden. */
void mq_sight_clear(const MqSight *sight, MqSubject *subject);

/* Shrinks the safe regions that a search has exposed along the freed rays. */
void mq_sight_narrow_regions(MqSight sight, const MqAnchor *anchor, MqWalk *walk);

#endif
