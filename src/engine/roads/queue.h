/* Timers as the queue of a search. The bits of a distance, which is not negative, sort as it does.
 */
#ifndef MQ_QUEUE_H
#define MQ_QUEUE_H

#include "engine/base/timers.h"

static inline MqTime mq_distance_key(double distance)
{
    MqTime key;

    memcpy(&key, &distance, sizeof key);
    return key;
}

static inline double mq_key_distance(MqTime key)
{
    double distance;

    memcpy(&distance, &key, sizeof distance);
    return distance;
}

static inline void mq_queue_empty(MqTimers *queue)
{
    while (queue->heap.count > 0)
        mq_timers_set(queue, queue->heap.items[queue->heap.count - 1].slot, MQ_NEVER);
}

#endif
