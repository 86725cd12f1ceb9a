/*
 * The fixed part of shared memory: one slot for each worker. It is small
 * enough for the server's spare shared memory, so the library needs no preloading.
 */
#ifndef CMQ_SHARED_H
#define CMQ_SHARED_H

#include "lib/dshash.h"
#include "storage/condition_variable.h"
#include "storage/latch.h"
#include "storage/lwlock.h"
#include "utils/timestamp.h"

/* Of one database, and of all together. */
#define CMQ_MAX_WORKERS 16
#define CMQ_SLOTS 128

typedef enum CmqWorkerState {
    CMQ_WORKER_NONE,
    CMQ_WORKER_EXPECTED, /* the postmaster is to start, or restart, one */
    CMQ_WORKER_RUNNING
} CmqWorkerState;

typedef struct CmqSlot {
    /* These change under the lock of CmqShared. Writers read them without it, as a hint. */
    Oid database;
    int number; /* among the database's workers */
    CmqWorkerState state;
    Latch *latch;
    TimestampTz expected_since;
    int failures;    /* starts in a row that ended before a commit */
    bool connecting; /* the last worker got no further than that */
    int32 culprit;   /* the query that is blamed for its running out of memory */
    Oid seeded_queue;

    pg_atomic_uint64 wakes;
    pg_atomic_uint32 listening;   /* the worker wants its latch set on each commit */
    pg_atomic_uint64 prepared_at; /* the time of the last PREPARE TRANSACTION with work for it */
    pg_atomic_uint64 sync_asked, sync_done;
    ConditionVariable synced;

    /* Guards the handles, and all that is in the area. The area dies with its worker. */
    LWLock registry_lock;
    dsa_handle area;
    dshash_table_handle entries, regions;
} CmqSlot;

typedef struct CmqShared {
    LWLock lock;
    pg_atomic_uint64 position; /* of the next queue row */
    CmqSlot slots[CMQ_SLOTS];
} CmqShared;

CmqShared *cmq_shared(void);

/* The worker's slot, taking over an unused one if need be; NULL if all are in use. */
CmqSlot *cmq_slot(Oid database, int number);

static inline bool cmq_slot_is(const CmqSlot *slot, Oid database, int number)
{
    return slot->database == database && slot->number == number;
}

#endif
