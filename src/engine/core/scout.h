/*
 * A visit waits mostly for memory: a cover leads to an anchor, and that to a shape. So each link is
 * asked for one visit before the next is needed. The scout only prefetches, and decides nothing.
 */
#ifndef MQ_SCOUT_H
#define MQ_SCOUT_H

#include "engine/core/table.h"

#define MQ_SCOUTED 8

/* Zeroed at the start of a step. */
typedef struct MqScout {
    const MqTouch *last;
    MqSlot anchors[MQ_SCOUTED];
    uint32_t count;
} MqScout;

void mq_scout_ahead(MqScout *scout, MqTable *table, const MqTouch *visiting);

#endif
