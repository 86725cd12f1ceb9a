/* Direct access to the extension's own tables, which no role but their owner may touch in SQL. */
#ifndef CMQ_CATALOG_H
#define CMQ_CATALOG_H

#include "access/genam.h"
#include "access/htup_details.h"
#include "utils/jsonb.h"
#include "utils/rel.h"

typedef enum CmqRelation {
    CMQ_TABLES,
    CMQ_QUERIES,
    CMQ_QUEUE,
    CMQ_APPLIED,
    CMQ_PROGRESS,
    CMQ_STATE,
    CMQ_BACKLOG,
    CMQ_REJECTED,
    CMQ_OUTBOX,
    CMQ_HOLDINGS,
    CMQ_PARCELS,
    CMQ_RELATION_COUNT
} CmqRelation;

/* Column numbers, as in sql/install/10_catalog.sql. The first column of each table is an id. */
enum {
    CMQ_TABLES_RELATION = 2,
    CMQ_TABLES_SPEC,
    CMQ_TABLES_WORKER = 8,
    CMQ_QUERIES_RESULT = 2,
    CMQ_QUERIES_EVENTS,
    CMQ_QUERIES_OBJECTS,
    CMQ_QUERIES_ANCHORS,
    CMQ_QUERIES_FORECAST = 10,
    CMQ_QUERIES_OWNER,
    CMQ_APPLIED_SPEC = 2,
    CMQ_APPLIED_WORKER
};

/* Changes whenever a table or query is registered, changed or removed. Never 0. */
extern uint64 cmq_catalog_generation;

/* What this process has deleted from each table since it last swept it. */
extern uint64 cmq_deleted_bytes[CMQ_RELATION_COUNT];

void cmq_catalog_init(void);

/* Makes every process see a new generation once this transaction commits. */
void cmq_catalog_changed(void);

/* InvalidOid if the extension is not installed. */
Oid cmq_relation_id(CmqRelation which);
Relation cmq_relation_open(CmqRelation which, LOCKMODE lock);
Oid cmq_extension_owner(void);

/* The rows of one id, in key order. */
typedef struct CmqScan {
    Relation relation, index;
    Snapshot snapshot;
    SysScanDesc scan;
    HeapTuple tuple;
} CmqScan;

/* Stands for every id. */
#define CMQ_ANY_ID 0

/* With no snapshot, sees all that is committed or done by this transaction's earlier commands. */
void cmq_scan_begin(CmqScan *scan, CmqRelation which, int32 id, Snapshot snapshot);

/* For a table whose key is (id, n): starts at `first`, to pass over the dead rows before it. */
void cmq_scan_begin_at(CmqScan *scan, CmqRelation which, int32 id, int64 first, Snapshot snapshot);
bool cmq_scan_next(CmqScan *scan);

/* 0 for NULL. Valid until the next row. */
Datum cmq_scan_value(const CmqScan *scan, int column);
void cmq_scan_end(CmqScan *scan);

void cmq_row_insert(CmqRelation which, Datum *values, bool *nulls);
void cmq_rows_delete(CmqRelation which, int32 id);

#endif
