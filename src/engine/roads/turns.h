/* Drivers are going somewhere, so a turn is as likely as the roads to which it leads are many. */
#ifndef MQ_TURNS_H
#define MQ_TURNS_H

#include "engine/base/timers.h"

struct MqNetwork;

typedef struct MqTurns {
    MQ_VEC(uint32_t) shares; /* by link, packed; 0 until they are asked for */
    /* Scratch. */
    MqTimers queue;
    MQ_VEC(uint8_t) marks; /* by node */
    MqSlots marked;
} MqTurns;

void mq_turns_free(MqTurns *turns);

/*
 * Of the nearby nodes whose shortest way from the start of a link runs through its end, the share
 * that then take the junction's link number `way`.
 */
double mq_turn_share(struct MqNetwork *network, MqSlot link, int way);

#endif
