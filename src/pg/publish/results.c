/* Applies changes to a result table, writing each row at most once. */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/memutils.h"

#include "pg/cluster/outbox.h"
#include "pg/common/spec.h"
#include "pg/publish/results.h"

/* So many changes are written at a time, which bounds the memory that their datums take. */
#define CHANGES_AT_A_TIME 65536

CmqRows cmq_rows_of(const CmqQuery *query)
{
    const char *rows = cmq_spec_text(query->spec, "rows");

    if (!rows || strcmp(rows, "stays") == 0)
        return CMQ_ROWS_STAYS;
    if (strcmp(rows, "sectors") == 0)
        return CMQ_ROWS_SECTORS;
    return strcmp(rows, "ranks") == 0 ? CMQ_ROWS_RANKS : CMQ_ROWS_MEMBERS;
}

int cmq_pair_columns(CmqSheet *sheet, const CmqQuery *query, CmqRows rows)
{
    if (query->id_kinds[MQ_ANCHORS])
        cmq_sheet_id_column(sheet, "anchor_id", query->id_kinds[MQ_ANCHORS]);
    if (rows == CMQ_ROWS_SECTORS) {
        cmq_sheet_column(sheet, "from_azimuth", FLOAT8OID);
        cmq_sheet_column(sheet, "to_azimuth", FLOAT8OID);
    }
    cmq_sheet_id_column(sheet, "object_id", query->id_kinds[MQ_OBJECTS]);
    if (rows == CMQ_ROWS_RANKS)
        cmq_sheet_column(sheet, "rank", INT4OID);
    if (rows == CMQ_ROWS_STAYS)
        cmq_sheet_column(sheet, "since", TIMESTAMPTZOID);
    return query->id_kinds[MQ_ANCHORS] ? 2 : 1;
}

void cmq_pair_values(const CmqSheet *sheet, const CmqQuery *query, CmqRows rows, int first,
                     const MqRow *row, NullableDatum *values)
{
    int i = first;

    if (query->id_kinds[MQ_ANCHORS]) {
        values[i] = (NullableDatum){cmq_id_datum(row->anchor, sheet->types[i]), false};
        i++;
    }
    if (rows == CMQ_ROWS_SECTORS) {
        values[i++] = (NullableDatum){Float8GetDatum(row->from), false};
        values[i++] = (NullableDatum){Float8GetDatum(row->to), false};
    }
    values[i] = (NullableDatum){row->has_object ? cmq_id_datum(row->object, sheet->types[i]) : 0,
                                !row->has_object};
    if (rows == CMQ_ROWS_RANKS)
        values[i + 1] = (NullableDatum){Int32GetDatum(row->rank), false};
    if (rows == CMQ_ROWS_STAYS)
        values[i + 1] = (NullableDatum){TimestampTzGetDatum(row->reason.at), false};
}

/* A change, with the first bytes of its key at hand so that most comparisons stop there. */
typedef struct Keyed {
    uint64 anchor, object;
    const MqRow *row;
} Keyed;

static uint64 prefix_of(MqBytes id)
{
    uint64 prefix = 0;

    if (id.size >= sizeof prefix)
        memcpy(&prefix, id.data, sizeof prefix);
    else if (id.size > 0)
        memcpy(&prefix, id.data, id.size);
    return __builtin_bswap64(prefix);
}

static int compare_keys(const Keyed *a, const Keyed *b, const bool *sectors)
{
    if (a->anchor != b->anchor)
        return a->anchor < b->anchor ? -1 : 1;
    if (a->object != b->object)
        return a->object < b->object ? -1 : 1;

    int order = mq_bytes_compare(a->row->anchor, b->row->anchor);
    return order != 0 || *sectors ? order : mq_bytes_compare(a->row->object, b->row->object);
}

static int compare_keyed(const Keyed *a, const Keyed *b, const bool *sectors)
{
    int order = compare_keys(a, b, sectors);
    return order != 0 ? order : (a->row > b->row) - (a->row < b->row);
}

#define ST_SORT sort_keyed
#define ST_ELEMENT_TYPE Keyed
#define ST_COMPARE(a, b, sectors) compare_keyed(a, b, sectors)
#define ST_COMPARE_ARG_TYPE const bool
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* In key order, which is also the order of the index. Returns how many affect the result. */
static size_t sort_by_key(const MqRow *changes, size_t count, CmqRows rows, Keyed *keyed)
{
    bool sectors = rows == CMQ_ROWS_SECTORS;
    size_t kept = 0;

    for (const MqRow *row = changes; row < changes + count; row++) {
        if (row->event == MQ_DWELL || row->event == MQ_CROSS ||
            (row->event == MQ_RANK && rows == CMQ_ROWS_MEMBERS))
            continue;
        keyed[kept] = (Keyed){prefix_of(row->anchor), prefix_of(row->object), row};
        if (sectors)
            memcpy(&keyed[kept].object, &row->from, sizeof row->from);
        kept++;
    }
    sort_keyed(keyed, kept, &sectors);
    return kept;
}

void cmq_result_write(CmqQuery *query, const MqRow *changes, size_t count)
{
    CmqRows rows = cmq_rows_of(query);
    bool sectors = rows == CMQ_ROWS_SECTORS;
    Keyed *keyed = palloc(count * sizeof *keyed);
    CmqSheet *sheet = cmq_sheet_open(query->place.result);
    int key_count = cmq_pair_columns(sheet, query, rows);
    NullableDatum values[CMQ_SHEET_COLUMNS];

    count = sort_by_key(changes, count, rows, keyed);
    for (size_t first = 0, last = 0; first < count; first = ++last) {
        while (last + 1 < count && compare_keys(&keyed[first], &keyed[last + 1], &sectors) == 0)
            last++;

        bool existed = keyed[first].row->event != MQ_ENTER;
        bool exists = keyed[last].row->event != MQ_EXIT;
        if (!existed && !exists)
            continue;
        cmq_pair_values(sheet, query, rows, 0, keyed[last].row, values);

        bool found = existed && cmq_sheet_find(sheet, values, key_count);
        if (found && exists)
            cmq_sheet_update(sheet, values);
        else if (found)
            cmq_sheet_delete(sheet);
        else if (exists)
            cmq_sheet_insert(sheet, values);
    }
    cmq_sheet_close(sheet);
}

static void write_changes(CmqQuery *query, const MqRow *changes, size_t count)
{
    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "rows", ALLOCSET_DEFAULT_SIZES);
    MemoryContext outer = MemoryContextSwitchTo(memory);

    for (size_t done = 0; done < count; done += CHANGES_AT_A_TIME) {
        cmq_result_write(query, changes + done, Min(count - done, CHANGES_AT_A_TIME));
        if (query->side == CMQ_ON_NODE)
            cmq_outbox_put_changes(query, changes + done, Min(count - done, CHANGES_AT_A_TIME));
        else
            cmq_events_write(query, changes + done, Min(count - done, CHANGES_AT_A_TIME));
        MemoryContextReset(memory);
    }
    MemoryContextSwitchTo(outer);
    MemoryContextDelete(memory);
}

void cmq_publish_results(CmqQuery *query, MqBytes changes)
{
    /* No change takes fewer bytes than this. */
    const size_t least_size = 12;
    size_t room = Min(changes.size / least_size + 1, CHANGES_AT_A_TIME), count = 0;
    MqRow *rows = palloc(room * sizeof *rows);
    MqReader reader = mq_reader(changes);

    for (MqRow row; mq_row_read(&reader, &row);) {
        if (row.event != MQ_LIST_BEGIN)
            rows[count++] = row;
        if (row.event == MQ_LIST_BEGIN || count == room) {
            write_changes(query, rows, count);
            count = 0;
        }
        if (row.event == MQ_LIST_BEGIN) {
            size_t different;
            MqRow *differences = cmq_result_compare(query, &reader, row.reason, &different);
            write_changes(query, differences, different);
            pfree(differences);
        }
    }
    if (reader.broken)
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED), errmsg("the query's changes are damaged"));
    write_changes(query, rows, count);
}
