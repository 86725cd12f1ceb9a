/* Starts and wakes workers: those of a database's numbers that serve a table. */
#ifndef CMQ_LAUNCH_H
#define CMQ_LAUNCH_H

#include "pg/common/shared.h"

/*
 * Tells a worker of this database that there is work, starting one if need be. An urgent call also
 * ends its pause between batches. Raises no error, so it is safe after a commit.
 */
bool cmq_wake_worker(int number, bool urgent);

/* After a restart with no preloading, whoever first looks starts a worker. False if it cannot. */
bool cmq_start_worker(int number);

/* For a worker: tries again those that it could not start, since a slot may have come free. */
void cmq_start_refused_workers(void);

/* COMMIT PREPARED wakes nobody, so this has the worker look often for a while. */
void cmq_expect_commit(int number);

/* With preloading: starts the workers when the server starts, or is promoted. */
void cmq_launcher_register(void);

/* For a starting worker: its slot, or NULL if that has a worker already. */
CmqSlot *cmq_worker_claim(void);

/* Ends the worker for good, unless it has been woken since `wakes` was read. */
void cmq_worker_retire(CmqSlot *slot, uint64 wakes);

#endif
