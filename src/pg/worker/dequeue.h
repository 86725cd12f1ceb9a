/* Finds the committed transactions in cmq._queue, and reads them in the order of their writes. */
#ifndef CMQ_DEQUEUE_H
#define CMQ_DEQUEUE_H

#include "utils/rel.h"

#include "engine/core/record.h"

/* Reads the records of one transaction. A copy of it reads ahead. */
typedef struct CmqCursor {
    Relation queue;
    const struct QueueRow *row, *end;
    MqReader reader;
    bytea *owned;
    size_t bytes_read;
} CmqCursor;

/*
 * Looks for transactions that the active snapshot sees, unless some are left from the last look.
 * Returns whether it looked. It must come before the worker's first write in its transaction.
 */
bool cmq_queue_poll(Relation queue, int worker);
bool cmq_queue_is_drained(void);

/* Once drained: takes up the parked transactions. */
void cmq_queue_poll_parked(Relation queue);

/* Marks the last of the transactions in hand that has such a record, if any has. */
void cmq_queue_mark_last(Relation queue, bool (*is_wanted)(const MqRecord *record));
bool cmq_queue_is_past_mark(void);

/* The worker that must take its part of the next transaction first, or else -1. */
int cmq_queue_awaited_worker(Relation queue);

/* False if no transaction is left. */
bool cmq_cursor_open(Relation queue, CmqCursor *cursor);

/* The record is valid until the next call. */
bool cmq_cursor_next(CmqCursor *cursor, MqRecord *record);
CmqCursor cmq_cursor_copy(const CmqCursor *cursor);
void cmq_cursor_free(CmqCursor *cursor);

/* Deletes the transaction that was opened last. */
void cmq_queue_consume(Relation queue);

#endif
