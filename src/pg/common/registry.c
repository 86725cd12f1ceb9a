#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "pg/common/catalog.h"
#include "pg/common/registry.h"

/* What dshash spends on an entry besides: its item header, and about 1.5 buckets. */
#define ENTRY_OVERHEAD 28

/* An id of more than 16 bytes is known by two hashes. */
typedef struct RegionKey {
    int32 table;
    uint32 size;
    uint64 id[2];
} RegionKey;

typedef struct CmqRegion {
    RegionKey key;
    MqRegion region;
} CmqRegion;

static struct {
    CmqSlot *slot;
    bool is_own;
    dsa_handle handle;
    dsa_area *area;
    dshash_table *entries, *regions;
} registry;

static dshash_parameters parameters(size_t key_size, size_t entry_size)
{
    return (dshash_parameters){key_size, entry_size, dshash_memcmp, dshash_memhash,
                               cmq_shared()->lock.tranche};
}

static void open_tables(dsa_area *area, const CmqSlot *existing)
{
    dshash_parameters entries = parameters(sizeof(int32), sizeof(CmqEntry));
    dshash_parameters regions = parameters(sizeof(RegionKey), sizeof(CmqRegion));

    registry.entries = existing ? dshash_attach(area, &entries, existing->entries, NULL)
                                : dshash_create(area, &entries, NULL);
    registry.regions = existing ? dshash_attach(area, &regions, existing->regions, NULL)
                                : dshash_create(area, &regions, NULL);
    registry.handle = dsa_get_handle(area);
}

void cmq_registry_create(CmqSlot *slot)
{
    MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
    dsa_area *area = dsa_create(cmq_shared()->lock.tranche);

    dsa_pin_mapping(area);
    open_tables(area, NULL);
    MemoryContextSwitchTo(outer);
    registry.slot = slot;
    registry.is_own = true;
    cmq_registry_lock();
    slot->area = registry.handle;
    slot->entries = dshash_get_hash_table_handle(registry.entries);
    slot->regions = dshash_get_hash_table_handle(registry.regions);
    cmq_registry_unlock();
}

void cmq_registry_lock(void)
{
    LWLockAcquire(&registry.slot->registry_lock, LW_EXCLUSIVE);
}

void cmq_registry_unlock(void)
{
    LWLockRelease(&registry.slot->registry_lock);
}

/* An entry never moves, and our own lock guards its contents, so dshash's is dropped at once. */
static void *find(dshash_table *table, const void *key)
{
    void *entry = dshash_find(table, key, false);

    if (entry)
        dshash_release_lock(table, entry);
    return entry;
}

static void *enter(dshash_table *table, const void *key)
{
    bool found;
    void *entry = dshash_find_or_insert(table, key, &found);

    dshash_release_lock(table, entry);
    return entry;
}

void cmq_registry_put(const CmqEntry *entry)
{
    *(CmqEntry *)enter(registry.entries, &entry->id) = *entry;
}

static void remove_region(CmqRegion **region)
{
    if (*region) {
        RegionKey key = (*region)->key;
        dshash_delete_key(registry.regions, &key);
    }
    *region = NULL;
}

void cmq_registry_remove(int32 id, CmqRegions *regions)
{
    dshash_delete_key(registry.entries, &id);
    if (!regions)
        return;
    mq_vec_each (region, regions)
        remove_region(region);
    mq_vec_free(regions);
}

static RegionKey region_key(int32 table, MqBytes id)
{
    RegionKey key = {table, (uint32)id.size, {0, 0}};

    if (id.size <= sizeof key.id)
        memcpy(key.id, id.data, id.size);
    else
        for (int i = 0; i < 2; i++)
            key.id[i] = hash_bytes_extended((const unsigned char *)id.data, (int)id.size, i + 1);
    return key;
}

static bool has_region(const MqObject *object)
{
    return object->present && !object->has_shape;
}

size_t cmq_registry_put_regions(MqTable *table, CmqRegions *regions)
{
    MqSlots *moved = &table->safety.moved_regions;

    /* Removals go first: an id may have passed from one slot to another. */
    mq_vec_each (slot, moved) {
        CmqRegion **shared = mq_vec_at(&table->account, regions, *slot);
        MqObject *object = mq_object(table, *slot);
        if (object->reused || !has_region(object))
            remove_region(shared);
        object->region_moved = object->reused = false;
    }
    mq_vec_each (slot, moved) {
        CmqRegion **shared = &regions->items[*slot];
        if (!has_region(mq_object(table, *slot)))
            continue;
        if (!*shared) {
            RegionKey key = region_key(table->id, mq_object_id(table, *slot));
            *shared = enter(registry.regions, &key);
        }
        (*shared)->region = mq_object(table, *slot)->region;
    }
    mq_vec_clear(moved);
    return (size_t)table->present_count * (sizeof(CmqRegion) + ENTRY_OVERHEAD);
}

static void detach(void)
{
    if (registry.handle != DSM_HANDLE_INVALID) {
        dshash_detach(registry.entries);
        dshash_detach(registry.regions);
    }
    if (registry.area)
        dsa_detach(registry.area);
    registry.area = NULL;
    registry.handle = DSM_HANDLE_INVALID;
}

/* On true, the caller holds the lock. It keeps the worker from taking the area away meanwhile. */
static bool begin_reading(int worker)
{
    CmqSlot *slot = cmq_slot(MyDatabaseId, worker);

    /* A worker's own attachment must stay. */
    if (!slot || registry.is_own)
        return false;
    LWLockAcquire(&slot->registry_lock, LW_SHARED);
    if (slot->area == DSM_HANDLE_INVALID || !cmq_slot_is(slot, MyDatabaseId, worker)) {
        LWLockRelease(&slot->registry_lock);
        return false;
    }
    if (registry.handle != slot->area) {
        MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
        detach();
        registry.area = dsa_attach(slot->area);
        dsa_pin_mapping(registry.area);
        open_tables(registry.area, slot);
        MemoryContextSwitchTo(outer);
    }
    registry.slot = slot;
    return true;
}

static bool read_entry(int worker, bool is_region, const void *key, void *copy, size_t size)
{
    if (!begin_reading(worker))
        return false;

    const void *entry = find(is_region ? registry.regions : registry.entries, key);
    if (entry)
        memcpy(copy, entry, size);
    cmq_registry_unlock();
    return entry != NULL;
}

bool cmq_registry_get(const CmqLayout *table, CmqEntry *entry)
{
    return read_entry(table->worker, false, &table->id, entry, sizeof *entry);
}

bool cmq_registry_get_region(const CmqLayout *table, MqBytes id, MqRegion *region)
{
    RegionKey key = region_key(table->id, id);
    CmqRegion shared;

    if (!read_entry(table->worker, true, &key, &shared, sizeof shared))
        return false;
    *region = shared.region;
    return true;
}

int32 cmq_registry_waiting(int worker, int32 id, uint64 ticket)
{
    dshash_seq_status status;
    int32 waiting = 0;

    if (!begin_reading(worker))
        return 0;
    dshash_seq_init(&status, registry.entries, false);
    for (const CmqEntry *entry; !waiting && (entry = dshash_seq_next(&status));)
        if (entry->waiting && entry->synced < ticket && (id == CMQ_ANY_ID || id == entry->id))
            waiting = entry->id;
    dshash_seq_term(&status);
    cmq_registry_unlock();
    return waiting;
}
