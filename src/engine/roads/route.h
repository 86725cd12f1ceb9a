/* A route: the ids of the edges that an object will take, in order, each an int64_t. */
#ifndef MQ_ROUTE_H
#define MQ_ROUTE_H

#include "engine/roads/network.h"

#define MQ_OFF_ROUTE UINT32_MAX

static inline uint32_t mq_route_size(MqBytes route)
{
    return (uint32_t)(route.size / sizeof(int64_t));
}

/*
 * The index of the edge that comes after the link, looking from `hint` on first. It is 0 for a link
 * that leads to the route's start, and MQ_OFF_ROUTE for one that is no part of the route.
 */
uint32_t mq_route_after(const MqNetwork *network, MqBytes route, MqSlot link, uint32_t hint);

/* The open link by which the route's edge at `index` carries on from `link`, or 0. */
MqSlot mq_route_link(const MqNetwork *network, MqBytes route, uint32_t index, MqSlot link);

#endif
