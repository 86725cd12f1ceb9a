#include "postgres.h"

#include "catalog/pg_type.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/tuplesort.h"
#include "utils/typcache.h"

#include "pg/worker/sorter.h"

/* Past this many bytes the server's own sort takes over, which is slower but can use the disk. */
#define MOST_IN_MEMORY ((size_t)64 * 1024 * 1024)

typedef struct Entry {
    MqTime time;
    uint32 offset;
    int32 table;
} Entry;

#define ST_SORT sort_entries
#define ST_ELEMENT_TYPE Entry
#define ST_COMPARE(a, b)                                                                           \
    ((a)->time != (b)->time ? ((a)->time < (b)->time ? -1 : 1)                                     \
                            : ((a)->offset > (b)->offset) - ((a)->offset < (b)->offset))
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

static MqAccount account;

static struct {
    MqBuffer records;
    MQ_VEC(Entry) entries;
    uint32 taken;
    Tuplesortstate *spill;
    int64 spilled;
    bool sorted;
    bytea *current;
} sorter = {.records.account = &account};

/* A spilled fix starts with its time and its number, in bytes that sort as they do. */
static void spill_entries(void)
{
    StringInfoData item;

    if (!sorter.spill)
        sorter.spill =
            tuplesort_begin_datum(BYTEAOID, lookup_type_cache(BYTEAOID, TYPECACHE_LT_OPR)->lt_opr,
                                  InvalidOid, false, maintenance_work_mem, NULL, TUPLESORT_NONE);
    initStringInfo(&item);
    for (uint32 i = 0; i < sorter.entries.count; i++) {
        const Entry *entry = &sorter.entries.items[i];
        size_t end = i + 1 < sorter.entries.count ? entry[1].offset : sorter.records.size;
        uint64 key[2] = {mq_id_from_integer(entry->time), mq_id_from_integer(sorter.spilled++)};

        resetStringInfo(&item);
        appendStringInfoSpaces(&item, VARHDRSZ);
        appendBinaryStringInfo(&item, (char *)key, sizeof key);
        appendBinaryStringInfo(&item, (const char *)&entry->table, sizeof entry->table);
        appendBinaryStringInfo(&item, sorter.records.data + entry->offset,
                               (int)(end - entry->offset));
        SET_VARSIZE(item.data, item.len);
        tuplesort_putdatum(sorter.spill, PointerGetDatum(item.data), false);
    }
    pfree(item.data);
    sorter.entries.count = 0;
    sorter.records.size = 0;
}

void cmq_sorter_add(int32 table, const MqFix *fix)
{
    *mq_vec_push(&account, &sorter.entries) =
        (Entry){fix->has_time ? fix->time : MQ_DAWN, (uint32)sorter.records.size, table};
    mq_fix_write(&sorter.records, fix);
    if (sorter.records.size > MOST_IN_MEMORY)
        spill_entries();
}

static bool next_spilled(int32 *table, MqReader *reader)
{
    Datum item;
    bool is_null;

    if (sorter.current)
        pfree(sorter.current);
    sorter.current = NULL;
    if (!tuplesort_getdatum(sorter.spill, true, &item, &is_null, NULL))
        return false;
    sorter.current = (bytea *)DatumGetPointer(item);
    *reader = mq_reader((MqBytes){VARDATA_ANY(sorter.current), VARSIZE_ANY_EXHDR(sorter.current)});
    mq_get(reader, 2 * sizeof(uint64));
    *table = (int32)mq_get_u32(reader);
    return true;
}

static bool next_in_memory(int32 *table, MqReader *reader)
{
    if (sorter.taken == sorter.entries.count)
        return false;

    const Entry *entry = &sorter.entries.items[sorter.taken++];
    *reader = mq_reader(
        (MqBytes){sorter.records.data + entry->offset, sorter.records.size - entry->offset});
    *table = entry->table;
    return true;
}

static void sort(void)
{
    if (sorter.spill) {
        spill_entries();
        tuplesort_performsort(sorter.spill);
    } else {
        sort_entries(sorter.entries.items, sorter.entries.count);
    }
    sorter.sorted = true;
}

bool cmq_sorter_next(int32 *table, MqFix *fix)
{
    MqReader reader;
    MqRecord record;

    if (!sorter.sorted)
        sort();
    if ((sorter.spill ? next_spilled : next_in_memory)(table, &reader) &&
        mq_record_read(&reader, &record)) {
        *fix = record.fix;
        return true;
    }
    if (sorter.spill)
        tuplesort_end(sorter.spill);
    mq_buffer_clear(&sorter.records);
    mq_vec_clear(&sorter.entries);
    sorter.spill = NULL;
    sorter.taken = 0;
    sorter.sorted = false;
    return false;
}
