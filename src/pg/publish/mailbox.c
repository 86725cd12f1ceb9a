#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/inval.h"
#include "utils/memutils.h"

#include "engine/guide/guide.h"
#include "pg/common/layout.h"
#include "pg/common/postgis.h"
#include "pg/common/spec.h"
#include "pg/publish/mailbox.h"
#include "pg/publish/sheet.h"

/* So many letters are written at a time, which bounds the memory that their datums take. */
#define LETTERS_AT_A_TIME 16384

#define WKB_POLYGON 3

enum {
    OBJECT_ID,
    SEQ,
    ISSUED_AT,
    PROBE,
    CENTER,
    RADIUS,
    REGION,
    REPORT_BY,
    PAYLOAD,
    PROTOCOL,
    COLUMNS
};

static CmqSheet *open_mailbox(const CmqQuery *query)
{
    CmqSheet *sheet = cmq_sheet_open(query->place.result);

    cmq_sheet_id_column(sheet, "object_id", query->id_kinds[MQ_OBJECTS]);
    cmq_sheet_column(sheet, "seq", INT8OID);
    cmq_sheet_column(sheet, "issued_at", TIMESTAMPTZOID);
    cmq_sheet_column(sheet, "probe", BOOLOID);
    cmq_sheet_column(sheet, "center", cmq_geometry_type());
    cmq_sheet_column(sheet, "radius", FLOAT8OID);
    cmq_sheet_column(sheet, "region", cmq_geometry_type());
    cmq_sheet_column(sheet, "report_by", TIMESTAMPTZOID);
    cmq_sheet_column(sheet, "payload", BYTEAOID);
    cmq_sheet_column(sheet, "protocol", TEXTOID);
    return sheet;
}

static Datum box_geometry(MqBox box, int srid)
{
    struct __attribute__((packed)) {
        uint8 little_endian;
        uint32 type, rings, vertices;
        MqPoint ring[5];
    } wkb = {1,
             WKB_POLYGON,
             1,
             5,
             {{box.min_x, box.min_y},
              {box.max_x, box.min_y},
              {box.max_x, box.max_y},
              {box.min_x, box.max_y},
              {box.min_x, box.min_y}}};

    return cmq_geometry_from_bytes((MqBytes){(const char *)&wkb, sizeof wkb}, srid);
}

/* The mailbox numbers its own rows, so that `seq` goes on rising when a guide starts afresh. */
static void fill_row(CmqQuery *query, const MqLetter *letter, NullableDatum *row)
{
    for (int i = SEQ; i < COLUMNS; i++)
        row[i] = (NullableDatum){0, i == CENTER || i == RADIUS || i == REGION};
    row[SEQ].value = Int64GetDatum(++query->progress.last_seq);
    row[ISSUED_AT].value = TimestampTzGetDatum(letter->issued_at);
    row[PROBE].value = BoolGetDatum(letter->probe);
    if (letter->has_circle) {
        row[CENTER] = (NullableDatum){
            cmq_geometry_from_geom((MqGeom){letter->center, NULL}, query->srid), false};
        row[RADIUS] = (NullableDatum){Float8GetDatum(letter->radius), false};
    }
    if (letter->has_region)
        row[REGION] = (NullableDatum){box_geometry(letter->region, query->srid), false};
    row[REPORT_BY] = (NullableDatum){TimestampTzGetDatum(letter->report_by),
                                     !IS_VALID_TIMESTAMP(letter->report_by)};
    row[PAYLOAD].value =
        PointerGetDatum(cstring_to_text_with_len(letter->payload.data, (int)letter->payload.size));
    row[PROTOCOL].value = CStringGetTextDatum(letter->protocol);
}

/* By object, and then in the order of writing, in which their bytes lie. */
static int compare_letters(const void *one, const void *other)
{
    const MqLetter *a = one, *b = other;
    int order = mq_bytes_compare(a->object, b->object);

    return order != 0 ? order
                      : (a->object.data > b->object.data) - (a->object.data < b->object.data);
}

static void write_letters(CmqQuery *query, MqLetter *letters, size_t count)
{
    MemoryContext memory =
        AllocSetContextCreate(CurrentMemoryContext, "letters", ALLOCSET_DEFAULT_SIZES);
    MemoryContext outer = MemoryContextSwitchTo(memory);
    CmqSheet *sheet = open_mailbox(query);
    NullableDatum row[COLUMNS];

    qsort(letters, count, sizeof *letters, compare_letters);
    for (const MqLetter *letter = letters; letter < letters + count; letter++) {
        if (letter + 1 < letters + count && mq_bytes_equal(letter->object, letter[1].object))
            continue;
        row[OBJECT_ID] =
            (NullableDatum){cmq_id_datum(letter->object, sheet->types[OBJECT_ID]), false};

        bool found = cmq_sheet_find(sheet, row, 1);
        if (!letter->withdrawn)
            fill_row(query, letter, row);
        if (found && letter->withdrawn)
            cmq_sheet_delete(sheet);
        else if (found)
            cmq_sheet_update(sheet, row);
        else if (!letter->withdrawn)
            cmq_sheet_insert(sheet, row);
    }
    cmq_sheet_close(sheet);
    MemoryContextSwitchTo(outer);
    MemoryContextDelete(memory);
}

static void empty_mailbox(const CmqQuery *query)
{
    CmqSheet *sheet = cmq_sheet_open(query->place.result);

    for (cmq_sheet_seek_all(sheet); cmq_sheet_next(sheet);)
        cmq_sheet_delete(sheet);
    cmq_sheet_close(sheet);
}

void cmq_publish_letters(CmqQuery *query, MqBytes changes)
{
    size_t room = Min(changes.size / 2, LETTERS_AT_A_TIME), count = 0;
    MqLetter *letters = palloc(room * sizeof *letters);
    MqReader reader = mq_reader(changes);

    for (MqLetter letter; mq_letter_read(&reader, &letter);) {
        if (letter.withdraws_all) {
            count = 0;
            empty_mailbox(query);
            continue;
        }
        letters[count++] = letter;
        if (count == room) {
            write_letters(query, letters, count);
            count = 0;
        }
    }
    if (reader.broken)
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED), errmsg("the guide's letters are damaged"));
    write_letters(query, letters, count);

    /* There are no events to prune. */
    query->progress.first_seq = query->progress.last_seq + 1;
}

static bool may_read_literal(CmqQuery *query, Oid role)
{
    Oid result = cmq_query_place(query)->result;
    bool gone = false;

    if (query->table_ids[MQ_ANCHORS] && !cmq_spec_text(query->spec, "window"))
        return true;
    return pg_class_aclcheck_ext(result, role, ACL_SELECT, &gone) == ACLCHECK_OK;
}

static bool may_read_anchors(const CmqQuery *query, Oid role)
{
    const CmqLayout *layout = cmq_layout(query->table_ids[MQ_ANCHORS]);

    return !layout ||
           cmq_layout_readable(layout, role,
                               lappend_int(list_copy(query->keys),
                                           cmq_spec_integer(layout->spec, "destination_key")));
}

/* It is the query that fails. Were it the guide, every result on the table would go stale. */
static void screen(CmqQuery *query, CmqQuery *guide)
{
    if (query == guide || query->progress.state != CMQ_LIVE || !cmq_query_place(query)->exists)
        return;

    Oid reader = cmq_query_owner(guide);
    if (OidIsValid(reader) && !(may_read_literal(query, reader) && may_read_anchors(query, reader)))
        cmq_query_fail(query, "the owner of its table's mailbox may no longer read its anchors");
}

void cmq_mailbox_screen_start(CmqQuery *query)
{
    const MqTable *table = mq_engine_table(cmq_runtime.engine, query->table_ids[MQ_OBJECTS]);
    ListCell *cell;

    if (table && table->guide)
        screen(query, table->guide->host_state);
    if (!cmq_spec_is(query->spec, "kind", "guide"))
        return;
    foreach (cell, cmq_runtime.queries)
        if (((CmqQuery *)lfirst(cell))->table_ids[MQ_OBJECTS] == query->table_ids[MQ_OBJECTS])
            screen(lfirst(cell), query);
}

void cmq_mailbox_screen_all(void)
{
    ListCell *cell;

    AcceptInvalidationMessages();
    foreach (cell, cmq_runtime.queries) {
        CmqQuery *query = lfirst(cell);
        if (query->core && query->core->objects->guide)
            screen(query, query->core->objects->guide->host_state);
    }
}
