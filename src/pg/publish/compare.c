/* Compares a result table with the engine's listing of what it should hold. */
#include "postgres.h"

#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"
#include "common/hashfn.h"

#include "engine/geom/wkb.h"
#include "pg/publish/results.h"

/* A row of the table. Its rank is no part of what it is, since a rank can change. */
typedef struct Stored {
    MqRow row;
    bool wanted;
} Stored;

typedef struct Rows {
    MqRow *items;
    size_t count, capacity;
} Rows;

static void add_row(Rows *rows, MqRow row)
{
    if (rows->count == rows->capacity) {
        rows->capacity *= 2;
        rows->items = repalloc_huge(rows->items, rows->capacity * sizeof row);
    }
    rows->items[rows->count++] = row;
}

static Rows no_rows(void)
{
    return (Rows){palloc(16 * sizeof(MqRow)), 0, 16};
}

static uint32 hash_row(const void *key, Size size)
{
    const MqRow *row = key;

    return hash_combine(
        hash_combine(hash_bytes((const uint8 *)row->anchor.data, (int)row->anchor.size),
                     hash_bytes((const uint8 *)row->object.data, (int)row->object.size)),
        hash_bytes((const uint8 *)&row->from, sizeof row->from));
}

static int rows_differ(const void *one, const void *other, Size size)
{
    const MqRow *a = one, *b = other;

    return !mq_bytes_equal(a->anchor, b->anchor) || !mq_bytes_equal(a->object, b->object) ||
           a->has_object != b->has_object || a->from != b->from || a->to != b->to;
}

static MqBytes copy_bytes(MqBytes bytes)
{
    return bytes.data ? (MqBytes){memcpy(palloc(bytes.size), bytes.data, bytes.size), bytes.size}
                      : bytes;
}

static bool read_id(CmqSheet *sheet, int column, MqBytes *id)
{
    NullableDatum value = cmq_sheet_get(sheet, column);
    uint64 scratch;

    if (!value.isnull)
        *id = copy_bytes(cmq_id_bytes(value.value, sheet->types[column], &scratch));
    return !value.isnull;
}

static MqRow read_row(CmqSheet *sheet, const CmqQuery *query, CmqRows rows)
{
    MqRow row = {.event = MQ_ENTER};
    int i = 0;

    if (query->id_kinds[MQ_ANCHORS])
        read_id(sheet, i++, &row.anchor);
    if (rows == CMQ_ROWS_SECTORS) {
        row.from = DatumGetFloat8(cmq_sheet_get(sheet, i++).value);
        row.to = DatumGetFloat8(cmq_sheet_get(sheet, i++).value);
    }
    row.has_object = read_id(sheet, i, &row.object);
    if (rows == CMQ_ROWS_RANKS)
        row.rank = DatumGetUInt32(cmq_sheet_get(sheet, i + 1).value);
    if (rows == CMQ_ROWS_STAYS)
        row.reason.at = DatumGetTimestampTz(cmq_sheet_get(sheet, i + 1).value);
    return row;
}

MqRow *cmq_result_read(const CmqQuery *query, size_t *count)
{
    CmqSheet *sheet = cmq_sheet_open(query->place.result);
    CmqRows sort = cmq_rows_of(query);
    Rows rows = no_rows();

    cmq_pair_columns(sheet, query, sort);
    for (cmq_sheet_seek_all(sheet); cmq_sheet_next(sheet);)
        add_row(&rows, read_row(sheet, query, sort));
    cmq_sheet_close(sheet);
    *count = rows.count;
    return rows.items;
}

static HTAB *read_table(const CmqQuery *query)
{
    HTAB *table = hash_create("result rows", 256,
                              &(HASHCTL){.keysize = sizeof(MqRow),
                                         .entrysize = sizeof(Stored),
                                         .hash = hash_row,
                                         .match = rows_differ,
                                         .hcxt = CurrentMemoryContext},
                              HASH_ELEM | HASH_FUNCTION | HASH_COMPARE | HASH_CONTEXT);
    size_t count;
    MqRow *rows = cmq_result_read(query, &count);

    for (size_t i = 0; i < count; i++)
        ((Stored *)hash_search(table, &rows[i], HASH_ENTER, NULL))->wanted = false;
    pfree(rows);
    return table;
}

/* Where the object is now, if the engine still knows it. */
static MqBytes position_of(const CmqQuery *query, const MqRow *row)
{
    MqTable *table = mq_engine_table(cmq_runtime.engine, query->table_ids[MQ_OBJECTS]);
    MqSlot slot = table && row->has_object ? mq_dict_find(&table->ids, row->object) : 0;

    if (!slot || !mq_object(table, slot)->present)
        return (MqBytes){0};

    MqBuffer buffer = {.account = &table->account};
    mq_put_geom(&buffer, mq_object_geom(table, slot));
    MqReader reader = mq_reader(mq_buffer_bytes(&buffer));
    MqBytes geom = copy_bytes(mq_get_bytes(&reader));
    mq_buffer_free(&buffer);
    return geom;
}

static int compare_exits(const void *one, const void *other)
{
    const MqRow *a = one, *b = other;
    int order = mq_bytes_compare(a->object, b->object);

    order = order != 0 ? order : mq_bytes_compare(a->anchor, b->anchor);
    return order != 0 ? order : (a->from > b->from) - (a->from < b->from);
}

static Rows unwanted_rows(const CmqQuery *query, HTAB *table, MqReason reason)
{
    Rows exits = no_rows();
    HASH_SEQ_STATUS status;

    hash_seq_init(&status, table);
    for (Stored *stored; (stored = hash_seq_search(&status));) {
        if (stored->wanted)
            continue;
        stored->row.event = MQ_EXIT;
        stored->row.reason = reason;
        stored->row.geom = position_of(query, &stored->row);
        add_row(&exits, stored->row);
    }
    qsort(exits.items, exits.count, sizeof(MqRow), compare_exits);
    return exits;
}

MqRow *cmq_result_compare(CmqQuery *query, MqReader *listing, MqReason reason, size_t *count)
{
    HTAB *table = read_table(query);
    MqReader again = *listing;
    MqRow row;

    while (mq_row_read(listing, &row) && row.event != MQ_LIST_END) {
        Stored *stored = hash_search(table, &row, HASH_FIND, NULL);
        if (stored)
            stored->wanted = true;
    }

    Rows changes = unwanted_rows(query, table, reason);
    while (mq_row_read(&again, &row) && row.event != MQ_LIST_END) {
        const Stored *stored = hash_search(table, &row, HASH_FIND, NULL);
        if (stored && stored->row.rank == row.rank)
            continue;
        row.event = stored ? MQ_RANK : MQ_ENTER;
        row.reason.cause = reason.cause;
        add_row(&changes, row);
    }
    hash_destroy(table);
    *count = changes.count;
    return changes.items;
}
