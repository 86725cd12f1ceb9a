/* Appends to an event table, and prunes its oldest rows. */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/builtins.h"

#include "pg/common/postgis.h"
#include "pg/publish/notify.h"
#include "pg/publish/results.h"

/* The most events that one round of pruning deletes, so that it delays no batch for long. */
#define PRUNED_AT_A_TIME 100000

enum {
    COLUMN_SEQ,
    COLUMN_PUBLISHED_AT,
    COLUMN_AT,
    COLUMN_KIND,
    COLUMN_CAUSE,
    COLUMN_GEOM,
    COLUMN_PAIR
};

static CmqSheet *open_events(const CmqQuery *query)
{
    CmqSheet *sheet = cmq_sheet_open(query->place.events);

    cmq_sheet_column(sheet, "seq", INT8OID);
    cmq_sheet_column(sheet, "published_at", TIMESTAMPTZOID);
    return sheet;
}

static NullableDatum word(Datum *made, const char *text)
{
    if (!*made)
        *made = CStringGetTextDatum(text);
    return (NullableDatum){*made, false};
}

void cmq_events_write(CmqQuery *query, const MqRow *changes, size_t count)
{
    CmqRows in_result = cmq_rows_of(query);
    CmqRows rows = in_result == CMQ_ROWS_STAYS ? CMQ_ROWS_MEMBERS : in_result;
    CmqSheet *sheet = open_events(query);
    TimestampTz now = GetCurrentTimestamp();
    Datum kinds[MQ_LIST_END + 1] = {0}, causes[MQ_CAUSE_COUNT] = {0};
    NullableDatum values[CMQ_SHEET_COLUMNS] = {[COLUMN_PUBLISHED_AT] = {TimestampTzGetDatum(now)}};

    cmq_sheet_column(sheet, "at", TIMESTAMPTZOID);
    cmq_sheet_column(sheet, "kind", TEXTOID);
    cmq_sheet_column(sheet, "cause", TEXTOID);
    cmq_sheet_column(sheet, "geom", cmq_geometry_type());
    cmq_pair_columns(sheet, query, rows);
    if (query->progress.first_seq > query->progress.last_seq)
        query->prune_at = mq_time_add(now, query->keep_events);
    for (const MqRow *row = changes; row < changes + count; row++) {
        values[COLUMN_SEQ].value = Int64GetDatum(++query->progress.last_seq);
        values[COLUMN_AT].value = TimestampTzGetDatum(row->reason.at);
        values[COLUMN_KIND] = word(&kinds[row->event], mq_event_name(row->event));
        values[COLUMN_CAUSE] = word(&causes[row->reason.cause], mq_cause_name(row->reason.cause));
        values[COLUMN_GEOM] = (NullableDatum){
            row->geom.size > 0 ? cmq_geometry_from_bytes(row->geom, query->srid) : 0,
            row->geom.size == 0};
        cmq_pair_values(sheet, query, rows, COLUMN_PAIR, row, values);
        cmq_sheet_insert(sheet, values);
        cmq_notifier_add(query, rows, row);
    }
    cmq_sheet_close(sheet);
}

void cmq_prune_events(CmqQuery *query)
{
    CmqSheet *sheet = open_events(query);
    TimestampTz now = GetCurrentTimestamp();
    int64 first_seq = query->progress.last_seq + 1;

    cmq_sheet_seek(sheet, query->progress.first_seq);
    for (int pruned = 0; cmq_sheet_next(sheet); pruned++) {
        TimestampTz published =
            DatumGetTimestampTz(cmq_sheet_get(sheet, COLUMN_PUBLISHED_AT).value);
        query->prune_at = mq_time_add(published, query->keep_events);
        if (query->prune_at > now || pruned == PRUNED_AT_A_TIME) {
            first_seq = DatumGetInt64(cmq_sheet_get(sheet, COLUMN_SEQ).value);
            break;
        }
        cmq_sheet_delete(sheet);
    }
    cmq_sheet_close(sheet);
    query->progress.first_seq = first_seq;
}
