/* The result table and the event table of a query. */
#ifndef CMQ_RESULTS_H
#define CMQ_RESULTS_H

#include "pg/publish/sheet.h"
#include "pg/worker/runtime.h"

/* Which columns tell a query's rows apart, as its spec's "rows" says. */
typedef enum CmqRows {
    CMQ_ROWS_STAYS,   /* object_id, since */
    CMQ_ROWS_MEMBERS, /* object_id */
    CMQ_ROWS_RANKS,   /* object_id, rank */
    CMQ_ROWS_SECTORS  /* from_azimuth, to_azimuth, object_id */
} CmqRows;

CmqRows cmq_rows_of(const CmqQuery *query);

void cmq_publish_results(CmqQuery *query, MqBytes changes);

/* Adds the columns of a pair, its key first, and returns the number in the key. */
int cmq_pair_columns(CmqSheet *sheet, const CmqQuery *query, CmqRows rows);

/* Fills in those columns, which start at `first`. */
void cmq_pair_values(const CmqSheet *sheet, const CmqQuery *query, CmqRows rows, int first,
                     const MqRow *row, NullableDatum *values);

/* Writes the net effect of the changes on the result table. */
void cmq_result_write(CmqQuery *query, const MqRow *changes, size_t count);

/* The rows of the result table, as enters. */
MqRow *cmq_result_read(const CmqQuery *query, size_t *count);

/* The changes that would turn the result table into the listing, whose end the reader passes. */
MqRow *cmq_result_compare(CmqQuery *query, MqReader *listing, MqReason reason, size_t *count);

void cmq_events_write(CmqQuery *query, const MqRow *changes, size_t count);
void cmq_prune_events(CmqQuery *query);

#endif
