#include "engine/roads/turns.h"

#include "engine/roads/network.h"
#include "engine/roads/queue.h"

/* How many nodes count as nearby. */
#define NEARBY 200

/* The square root of each share is kept in four bits, counted from 1. Further ways get none. */
#define WAYS 8
#define STEPS 14.0

/* A node's mark is the way out of the junction by which it is reached, or one of these. */
enum {
    ELSEWHERE = WAYS,
    SETTLED
};

void mq_turns_free(MqTurns *turns)
{
    mq_vec_free(&turns->shares);
    mq_timers_free(&turns->queue);
    mq_vec_free(&turns->marks);
    mq_vec_free(&turns->marked);
}

static void set_mark(MqTurns *turns, MqSlot node, int mark)
{
    uint8_t *place = mq_vec_at(turns->queue.account, &turns->marks, node);

    if (!*place)
        *mq_vec_push(turns->queue.account, &turns->marked) = node;
    *place = (uint8_t)(mark + 1);
}

static int mark_of(const MqTurns *turns, MqSlot node)
{
    return mq_vec_get(&turns->marks, node) - 1;
}

/* By length, so that new costs leave the shares as they are. */
static void spread(MqNetwork *network, MqSlot node, double distance, int mark, bool is_junction)
{
    MqTurns *turns = &network->turns;
    int way = 0;

    for (MqSlot link = network->links.items[node]; link;
         link = mq_link_next(network, link), way++) {
        MqSlot next = mq_link_node(network, mq_link_reverse(link));
        MqTime key = mq_distance_key(distance + mq_link_road(network, link)->length);
        if (mq_link_cost(network, link) == INFINITY || mark_of(turns, next) == SETTLED ||
            key >= mq_timers_get(&turns->queue, next))
            continue;
        mq_timers_set(&turns->queue, next, key);
        set_mark(turns, next, is_junction && way < WAYS ? way : mark);
    }
}

static void tidy(MqTurns *turns)
{
    mq_queue_empty(&turns->queue);
    mq_vec_each (node, &turns->marked)
        turns->marks.items[*node] = 0;
    mq_vec_clear(&turns->marked);
}

/* Dijkstra's search from both ends of the link. Returns the sum of the ways' counts. */
static int count_nodes(MqNetwork *network, MqSlot link, int counts[ELSEWHERE + 1])
{
    MqTurns *turns = &network->turns;
    MqSlot start = mq_link_node(network, link), end = mq_link_node(network, mq_link_reverse(link));
    int settled = 0;

    set_mark(turns, start, SETTLED);
    set_mark(turns, end, SETTLED);
    spread(network, end, mq_link_road(network, link)->length, ELSEWHERE, true);
    if (start != end)
        spread(network, start, 0, ELSEWHERE, false);
    for (; settled < NEARBY && turns->queue.heap.count > 0; settled++) {
        double distance = mq_key_distance(mq_timers_next(&turns->queue));
        MqSlot node = mq_timers_pop(&turns->queue, MQ_NEVER);
        int mark = mark_of(turns, node);
        counts[mark]++;
        set_mark(turns, node, SETTLED);
        spread(network, node, distance, mark, false);
    }
    tidy(turns);
    return settled - counts[ELSEWHERE];
}

static uint32_t packed_shares(MqNetwork *network, MqSlot link)
{
    int counts[ELSEWHERE + 1] = {0};
    double total = mq_max(1, count_nodes(network, link, counts));
    uint32_t shares = 0;

    for (int way = 0; way < WAYS; way++)
        shares |= (uint32_t)(1 + lround(STEPS * sqrt(counts[way] / total))) << (4 * way);
    return shares;
}

double mq_turn_share(MqNetwork *network, MqSlot link, int way)
{
    uint32_t *shares = mq_vec_at(&network->table->account, &network->turns.shares, link);

    if (way >= WAYS)
        return 0;
    if (!*shares)
        *shares = packed_shares(network, link);

    double root = (((*shares >> (4 * way)) & 15) - 1) / STEPS;
    return root * root;
}
