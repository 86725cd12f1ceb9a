/* On a node: what the worker has for other servers. A batch stores it, and sends it after. */
#ifndef CMQ_OUTBOX_H
#define CMQ_OUTBOX_H

#include "pg/worker/runtime.h"

/* Call before anything is put, as the extension's owner. */
void cmq_outbox_open(void);

/* For the coordinator. */
void cmq_outbox_put_changes(const CmqQuery *query, const MqRow *changes, size_t count);
void cmq_outbox_put_failure(const CmqQuery *query);

/* For the node to which a shard has moved. */
void cmq_outbox_put_parcel(int32 colocation, int32 shard, MqBytes parcel);

/* Call between transactions. What cannot be sent now is tried again by a later call. */
void cmq_outbox_send(void);

#endif
