/*
 * On a node: follows the shards that Citus moves. The worker *holds* a shard while it has its
 * state. The old node sends that on after the shard's last fix. The new one parks the shard's fixes
 * until it has come, and goes on with its other shards meanwhile.
 */
#ifndef CMQ_HANDOVER_H
#define CMQ_HANDOVER_H

#include "utils/rel.h"

/* Call after each look at the queue, under the same snapshot. */
void cmq_handover_look(Relation queue);

bool cmq_holds_shard(int32 table, int32 shard);

/* Call between transactions. False if a shard must leave before the next, and cannot yet. */
bool cmq_handover_send(void);

/* Call once the queue is drained. Returns whether another parcel waits. */
bool cmq_handover_receive(Relation queue);

void cmq_handover_forget(int32 table);

#endif
