/* Starts and wakes workers: one for each database that tracks a table. */
#ifndef CMQ_LAUNCH_H
#define CMQ_LAUNCH_H

#include "pg/common/shared.h"

/*
 * Tells this database's worker that there is work, starting one if need be. An urgent call also
 * ends its pause between batches. Raises no error, so it is safe after a commit.
 */
bool cmq_wake_worker(bool urgent);

/* With preloading: starts the workers when the server starts, or is promoted. */
void cmq_launcher_register(void);

/* For a starting worker: the database's slot, or NULL if it has a worker already. */
CmqSlot *cmq_worker_claim(Oid database);

/* Ends the worker for good, unless it has been woken since `wakes` was read. */
void cmq_worker_retire(CmqSlot *slot, uint64 wakes);

#endif
