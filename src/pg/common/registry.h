/*
 * The growing part of shared memory: the registry of tables and queries with their counters, and
 * the safe regions. The worker writes it after each commit, and any backend reads it.
 */
#ifndef CMQ_REGISTRY_H
#define CMQ_REGISTRY_H

#include "engine/guide/guide.h"
#include "pg/common/layout.h"
#include "pg/common/shared.h"

typedef struct CmqEntry {
    int32 id;
    /* Of a query. */
    bool waiting;  /* it has changes set aside */
    uint64 synced; /* those are later than the cmq.sync() with this ticket */
    /* Of a table. */
    int64 objects, memory_bytes;
    MqCounters counters;
    MqGuideCounters guide;
} CmqEntry;

/* Where each object's region lies in shared memory, by slot. */
typedef MQ_VEC(struct CmqRegion *) CmqRegions;

/* For the worker. Changes go between a lock and an unlock. */
void cmq_registry_create(CmqSlot *slot);
void cmq_registry_lock(void);
void cmq_registry_unlock(void);
void cmq_registry_put(const CmqEntry *entry);
void cmq_registry_remove(int32 id, CmqRegions *regions);

/* Copies the regions that moved, and returns the shared bytes that the table's regions take. */
size_t cmq_registry_put_regions(MqTable *table, CmqRegions *regions);

/* For backends. False if there is no such thing, or no worker. */
bool cmq_registry_get(const CmqLayout *table, CmqEntry *entry);
bool cmq_registry_get_region(const CmqLayout *table, MqBytes id, MqRegion *region);

/* A query that has set aside changes from before the ticket: this one, or with CMQ_ANY_ID any. */
int32 cmq_registry_waiting(int worker, int32 id, uint64 ticket);

#endif
