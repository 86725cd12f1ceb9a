#include "engine/base/timers.h"

static void put(MqTimers *timers, uint32_t place, MqTimer timer)
{
    timers->heap.items[place] = timer;
    timers->places.items[timer.slot] = place + 1;
}

/* Moves a timer up or down from `place` to where the heap wants it. */
static void sift(MqTimers *timers, uint32_t place, MqTimer timer)
{
    const MqTimer *heap = timers->heap.items;

    while (place > 0 && heap[(place - 1) / 2].due > timer.due) {
        put(timers, place, heap[(place - 1) / 2]);
        place = (place - 1) / 2;
    }
    for (uint32_t child; (child = place * 2 + 1) < timers->heap.count; place = child) {
        if (child + 1 < timers->heap.count && heap[child + 1].due < heap[child].due)
            child++;
        if (heap[child].due >= timer.due)
            break;
        put(timers, place, heap[child]);
    }
    put(timers, place, timer);
}

void mq_timers_set(MqTimers *timers, MqSlot slot, MqTime due)
{
    uint32_t place = mq_vec_get(&timers->places, slot);

    if (due != MQ_NEVER) {
        if (!place) {
            (void)mq_vec_at(timers->account, &timers->places, slot);
            (void)mq_vec_push(timers->account, &timers->heap);
            place = timers->heap.count;
        }
        sift(timers, place - 1, (MqTimer){due, slot});
    } else if (place) {
        MqTimer last = timers->heap.items[--timers->heap.count];
        timers->places.items[slot] = 0;
        if (last.slot != slot)
            sift(timers, place - 1, last);
    }
}

MqTime mq_timers_get(const MqTimers *timers, MqSlot slot)
{
    uint32_t place = mq_vec_get(&timers->places, slot);
    return place ? timers->heap.items[place - 1].due : MQ_NEVER;
}

MqSlot mq_timers_pop(MqTimers *timers, MqTime time)
{
    if (timers->heap.count == 0 || timers->heap.items[0].due > time)
        return 0;

    MqSlot slot = timers->heap.items[0].slot;
    mq_timers_set(timers, slot, MQ_NEVER);
    return slot;
}

void mq_timers_free(MqTimers *timers)
{
    mq_vec_free(&timers->heap);
    mq_vec_free(&timers->places);
}
