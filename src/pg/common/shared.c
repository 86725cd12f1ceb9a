#include "postgres.h"

#include "storage/shmem.h"

#include "pg/common/shared.h"

static void initialise(CmqShared *shared, int tranche)
{
    memset(shared, 0, sizeof *shared);
    LWLockInitialize(&shared->lock, tranche);
    pg_atomic_init_u64(&shared->position, (uint64)GetCurrentTimestamp());
    for (CmqSlot *slot = shared->slots; slot < shared->slots + CMQ_SLOTS; slot++) {
        pg_atomic_init_u64(&slot->wakes, 0);
        pg_atomic_init_u32(&slot->listening, 0);
        pg_atomic_init_u64(&slot->prepared_at, 0);
        pg_atomic_init_u64(&slot->sync_asked, 0);
        pg_atomic_init_u64(&slot->sync_done, 0);
        ConditionVariableInit(&slot->synced);
        LWLockInitialize(&slot->registry_lock, tranche);
    }
}

CmqShared *cmq_shared(void)
{
    static CmqShared *shared;
    bool found;

    if (shared)
        return shared;
    LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
    CmqShared *attached = ShmemInitStruct("continuous_mq", sizeof(CmqShared), &found);
    if (!found)
        initialise(attached, LWLockNewTrancheId());
    LWLockRelease(AddinShmemInitLock);
    LWLockRegisterTranche(attached->lock.tranche, "continuous_mq");
    shared = attached;
    return shared;
}

static CmqSlot *find_slot(CmqShared *shared, Oid database, int number)
{
    CmqSlot *unused = NULL;

    for (CmqSlot *slot = shared->slots; slot < shared->slots + CMQ_SLOTS; slot++) {
        if (cmq_slot_is(slot, database, number))
            return slot;
        if (slot->state == CMQ_WORKER_NONE && (!unused || !OidIsValid(slot->database)))
            unused = slot;
    }
    if (unused) {
        unused->database = database;
        unused->number = number;
        unused->seeded_queue = InvalidOid;
        unused->failures = unused->culprit = 0;
        unused->connecting = false;
    }
    return unused;
}

CmqSlot *cmq_slot(Oid database, int number)
{
    static CmqSlot *last[CMQ_MAX_WORKERS];
    CmqShared *shared = cmq_shared();

    if (last[number] && cmq_slot_is(last[number], database, number))
        return last[number];
    LWLockAcquire(&shared->lock, LW_EXCLUSIVE);
    last[number] = find_slot(shared, database, number);
    LWLockRelease(&shared->lock);
    return last[number];
}
