/* At most one due time for each slot, with the earliest at hand. */
#ifndef MQ_TIMERS_H
#define MQ_TIMERS_H

#include "engine/base/mem.h"

typedef struct MqTimer {
    MqTime due;
    MqSlot slot;
} MqTimer;

typedef struct MqTimers {
    MqAccount *account;
    MQ_VEC(MqTimer) heap;
    MQ_VEC(uint32_t) places; /* by slot: its place in the heap, plus one */
} MqTimers;

/* MQ_NEVER cancels. */
void mq_timers_set(MqTimers *timers, MqSlot slot, MqTime due);
MqTime mq_timers_get(const MqTimers *timers, MqSlot slot);

/* Takes off the earliest timer if it is due by `time`; else returns 0. */
MqSlot mq_timers_pop(MqTimers *timers, MqTime time);
void mq_timers_free(MqTimers *timers);

static inline MqTime mq_timers_next(const MqTimers *timers)
{
    return timers->heap.count > 0 ? timers->heap.items[0].due : MQ_NEVER;
}

#endif
