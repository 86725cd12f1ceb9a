/* Packs a transaction's records into rows of cmq._queue, and wakes their workers once it commits.
 */
#ifndef CMQ_ENQUEUE_H
#define CMQ_ENQUEUE_H

#include "engine/core/record.h"

/* Column numbers of cmq._queue. */
enum {
    CMQ_QUEUE_WORKER = 1,
    CMQ_QUEUE_XID,
    CMQ_QUEUE_POSITION,
    CMQ_QUEUE_TRANSACTION,
    CMQ_QUEUE_AT,
    CMQ_QUEUE_WAITS,
    CMQ_QUEUE_DATA
};

/* In place of a worker's number, for rows that worker 0 has set apart. */
#define CMQ_PARKED (-1)

/* Writes one row. `transaction` is 0 for a transaction's first, and is then set. */
void cmq_queue_insert(int worker, int64 *transaction, bool waits, MqBytes data);

/* Adds a record to the step of the statement that is running. */
void cmq_enqueue(int worker, int32 table, const MqRecord *record);

/* Says to which shard of a distributed table the next records belong. */
void cmq_enqueue_shard(int worker, int32 table, int32 shard);

/* Keeps what follows out of the step in hand. */
void cmq_enqueue_end_step(int worker);

/* Has the worker leave this transaction until those with higher numbers have taken their part. */
void cmq_enqueue_after_higher_workers(int worker);

/* Whether the running statement has just truncated the table. */
bool cmq_enqueued_truncate(int worker, int32 table);

/* Whether this transaction has anything for a worker. */
bool cmq_enqueued_any(void);

#endif
