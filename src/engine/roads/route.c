#include "engine/roads/route.h"

static int64_t id_at(MqBytes route, uint32_t index)
{
    int64_t id;

    memcpy(&id, route.data + index * sizeof id, sizeof id);
    return id;
}

static MqSlot edge_at(const MqNetwork *network, MqBytes route, uint32_t index)
{
    if (index >= mq_route_size(route))
        return 0;

    uint64_t id = mq_id_from_integer(id_at(route, index));
    return mq_road_find(network, (MqBytes){(const char *)&id, sizeof id});
}

static bool meets(const MqNetwork *network, MqSlot edge, MqSlot node)
{
    return edge && (mq_road(network, edge)->nodes[MQ_SOURCE] == node ||
                    mq_road(network, edge)->nodes[MQ_TARGET] == node);
}

/* A route does not say which way it takes an edge, but the edges on either side do. */
static bool runs_against(const MqNetwork *network, MqBytes route, uint32_t index, MqSlot link)
{
    MqSlot start = mq_link_node(network, link), end = mq_link_node(network, mq_link_reverse(link));
    MqSlot next = edge_at(network, route, index + 1);
    MqSlot previous = index > 0 ? edge_at(network, route, index - 1) : 0;

    if (meets(network, next, start) != meets(network, next, end))
        return meets(network, next, start);
    return meets(network, previous, end) && !meets(network, previous, start);
}

uint32_t mq_route_after(const MqNetwork *network, MqBytes route, MqSlot link, uint32_t hint)
{
    int64_t id = mq_id_to_integer(mq_road_id(network, mq_link_edge(link)));
    uint32_t size = mq_route_size(route);
    bool listed = false;

    for (uint32_t i = 0; i < size; i++) {
        uint32_t index = (uint32_t)(((uint64_t)hint + i) % size);
        if (id_at(route, index) != id)
            continue;
        if (!runs_against(network, route, index, link))
            return index + 1;
        listed = true;
    }

    MqSlot first = listed ? 0 : mq_route_link(network, route, 0, link);
    return first && !runs_against(network, route, 0, first) ? 0 : MQ_OFF_ROUTE;
}

MqSlot mq_route_link(const MqNetwork *network, MqBytes route, uint32_t index, MqSlot link)
{
    MqSlot edge = edge_at(network, route, index);
    MqSlot node = mq_link_node(network, mq_link_reverse(link));

    for (int end = MQ_SOURCE; edge && end <= MQ_TARGET; end++)
        if (mq_road(network, edge)->nodes[end] == node &&
            mq_road(network, edge)->costs[end] < INFINITY)
            return mq_link(edge, end);
    return 0;
}
