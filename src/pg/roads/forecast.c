/* Writes the net effect of a batch on each pair's periods, and leaves alone those that stand. */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/datum.h"
#include "utils/memutils.h"
#include "utils/rangetypes.h"
#include "utils/timestamp.h"

#include "pg/publish/results.h"
#include "pg/roads/forecast.h"

typedef struct Entry {
    MqBytes anchor, object;
    MqTime from, until;
    size_t order;
    bool clears; /* the pair's earlier periods, and is none itself */
    bool stands; /* the table has it already */
} Entry;

typedef struct Entries {
    Entry *items;
    size_t count, capacity;
    bool whole; /* a listing, so any other pair has no periods */
} Entries;

typedef struct Writer {
    const CmqQuery *query;
    CmqSheet *sheet;
    int key_count; /* `during` is the next column */
    TypeCacheEntry *range_type;
} Writer;

static Entries read_entries(MqBytes changes)
{
    Entries entries = {.items = palloc(64 * sizeof(Entry)), .capacity = 64};
    MqReader reader = mq_reader(changes);

    for (MqRow row; mq_row_read_any(&reader, &row);) {
        if (row.event == MQ_LIST_BEGIN) {
            entries.count = 0;
            entries.whole = true;
        }
        if (row.event < MQ_FORECAST)
            continue;
        if (entries.count == entries.capacity)
            entries.items = repalloc_huge(entries.items, (entries.capacity *= 2) * sizeof(Entry));
        entries.items[entries.count] = (Entry){row.anchor, row.object,    row.reason.at,
                                               row.until,  entries.count, row.event != MQ_FORECAST,
                                               false};
        entries.count++;
    }
    return entries;
}

static int compare_pairs(const Entry *a, const Entry *b)
{
    int order = mq_bytes_compare(a->anchor, b->anchor);
    return order != 0 ? order : mq_bytes_compare(a->object, b->object);
}

static int compare_entries(const void *one, const void *other)
{
    const Entry *a = one, *b = other;
    int order = compare_pairs(a, b);

    return order != 0 ? order : (a->order > b->order) - (a->order < b->order);
}

/* The boundary counts, so both ends belong to a period. */
static Datum range_of(const Writer *writer, const Entry *entry)
{
    bool ends = IS_VALID_TIMESTAMP(entry->until);
    RangeBound lower = {TimestampTzGetDatum(entry->from), false, true, true};
    RangeBound upper = {TimestampTzGetDatum(Max(entry->from, entry->until)), !ends, ends, false};

    return RangeTypePGetDatum(make_range(writer->range_type, &lower, &upper, false));
}

/* Deletes the row that was found, unless it is one of these periods. */
static void keep_or_delete(const Writer *writer, Entry *first, const Entry *end)
{
    NullableDatum during = cmq_sheet_get(writer->sheet, writer->key_count);

    for (Entry *entry = first; entry < end && !during.isnull; entry++) {
        if (!entry->stands && datum_image_eq(during.value, range_of(writer, entry), false, -1)) {
            entry->stands = true;
            return;
        }
    }
    cmq_sheet_delete(writer->sheet);
}

static void write_pair(const Writer *writer, Entry *first, const Entry *end)
{
    MqRow pair = {.anchor = first->anchor, .object = first->object, .has_object = true};
    NullableDatum values[CMQ_SHEET_COLUMNS];

    cmq_pair_values(writer->sheet, writer->query, CMQ_ROWS_MEMBERS, 0, &pair, values);
    for (Entry *entry = first; entry < end; entry++)
        if (entry->clears)
            first = entry + 1;
    for (bool found = cmq_sheet_find(writer->sheet, values, writer->key_count); found;
         found = cmq_sheet_next(writer->sheet))
        keep_or_delete(writer, first, end);
    for (const Entry *entry = first; entry < end; entry++) {
        if (entry->stands)
            continue;
        values[writer->key_count] = (NullableDatum){range_of(writer, entry), false};
        cmq_sheet_insert(writer->sheet, values);
    }
}

static void delete_all(Oid relation)
{
    CmqSheet *sheet = cmq_sheet_open(relation);

    for (cmq_sheet_seek_all(sheet); cmq_sheet_next(sheet);)
        cmq_sheet_delete(sheet);
    cmq_sheet_close(sheet);
}

void cmq_publish_forecast(CmqQuery *query, MqBytes changes)
{
    Entries entries = read_entries(changes);

    if (entries.whole)
        delete_all(query->place.forecast);
    if (entries.count == 0)
        return;

    Writer writer = {query, cmq_sheet_open(query->place.forecast), 0,
                     lookup_type_cache(TSTZRANGEOID, TYPECACHE_RANGE_INFO)};
    Entry *end = entries.items + entries.count;
    writer.key_count = cmq_pair_columns(writer.sheet, query, CMQ_ROWS_MEMBERS);
    cmq_sheet_column(writer.sheet, "during", TSTZRANGEOID);
    qsort(entries.items, entries.count, sizeof(Entry), compare_entries);
    for (Entry *first = entries.items, *next = first; first < end; first = next) {
        while (next < end && compare_pairs(first, next) == 0)
            next++;
        write_pair(&writer, first, next);
    }
    cmq_sheet_close(writer.sheet);
}
