/* Takes all that a node's worker holds of a shard out of it, and puts that into another's. */
#ifndef CMQ_PARCEL_H
#define CMQ_PARCEL_H

#include "pg/worker/runtime.h"

/* A fix of a distributed table gets its shard as one more value, under the table's id. */
void cmq_shard_tag(MqBuffer *values, int32 table, int32 shard);
void cmq_shard_truncate(MqTable *table, int32 shard);

/* Both need every change to have been published, and raise no event for the shard's own pairs. */
void cmq_parcel_pack(List *table_ids, int32 shard, MqBuffer *parcel);

/* Returns the tables' ids. Each data clock is left where the sender's stood. */
List *cmq_parcel_unpack(MqBytes parcel);

#endif
