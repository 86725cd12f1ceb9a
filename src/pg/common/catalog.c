#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "catalog/namespace.h"
#include "commands/extension.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "pg/common/catalog.h"

uint64 cmq_catalog_generation = 1;
uint64 cmq_deleted_bytes[CMQ_RELATION_COUNT];

static const char *const relation_names[CMQ_RELATION_COUNT] = {
    "_tables",  "_queries",  "_queue",  "_applied",  "_progress", "_state",
    "_backlog", "_rejected", "_outbox", "_holdings", "_parcels"};

static Oid relation_ids[CMQ_RELATION_COUNT];

static void on_invalidation(Datum unused, Oid relation)
{
    if (OidIsValid(relation) && relation != relation_ids[CMQ_TABLES])
        return;
    cmq_catalog_generation++;
    memset(relation_ids, 0, sizeof relation_ids);
}

void cmq_catalog_init(void)
{
    CacheRegisterRelcacheCallback(on_invalidation, 0);
}

void cmq_catalog_changed(void)
{
    CacheInvalidateRelcacheByRelid(cmq_relation_id(CMQ_TABLES));
}

Oid cmq_relation_id(CmqRelation which)
{
    Oid found[CMQ_RELATION_COUNT];

    if (OidIsValid(relation_ids[which]))
        return relation_ids[which];

    /* Without the extension, a schema of this name could be anybody's. */
    if (!OidIsValid(get_extension_oid("continuous_mq", true)))
        return InvalidOid;
    for (int i = 0; i < CMQ_RELATION_COUNT; i++)
        found[i] = get_relname_relid(relation_names[i], get_namespace_oid("cmq", true));
    memcpy(relation_ids, found, sizeof found);
    return found[which];
}

Relation cmq_relation_open(CmqRelation which, LOCKMODE lock)
{
    Oid id = cmq_relation_id(which);

    if (!OidIsValid(id))
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
                errmsg("table \"cmq.%s\" of extension \"continuous_mq\" does not exist",
                       relation_names[which]));
    return table_open(id, lock);
}

Oid cmq_extension_owner(void)
{
    Relation tables = cmq_relation_open(CMQ_TABLES, AccessShareLock);
    Oid owner = tables->rd_rel->relowner;

    table_close(tables, NoLock);
    return owner;
}

static void begin(CmqScan *scan, CmqRelation which, ScanKey keys, int count, Snapshot snapshot)
{
    scan->relation = cmq_relation_open(which, AccessShareLock);
    scan->index = index_open(RelationGetPrimaryKeyIndex(scan->relation), AccessShareLock);
    scan->snapshot = RegisterSnapshot(snapshot ? snapshot : GetLatestSnapshot());
    scan->scan =
        systable_beginscan_ordered(scan->relation, scan->index, scan->snapshot, count, keys);
}

void cmq_scan_begin(CmqScan *scan, CmqRelation which, int32 id, Snapshot snapshot)
{
    ScanKeyData key;

    ScanKeyInit(&key, 1, BTEqualStrategyNumber, F_INT4EQ, Int32GetDatum(id));
    begin(scan, which, &key, id != CMQ_ANY_ID, snapshot);
}

void cmq_scan_begin_at(CmqScan *scan, CmqRelation which, int32 id, int64 first, Snapshot snapshot)
{
    ScanKeyData keys[2];

    ScanKeyInit(&keys[0], 1, BTEqualStrategyNumber, F_INT4EQ, Int32GetDatum(id));
    ScanKeyInit(&keys[1], 2, BTGreaterEqualStrategyNumber, F_INT8GE, Int64GetDatum(first));
    begin(scan, which, keys, 2, snapshot);
}

bool cmq_scan_next(CmqScan *scan)
{
    CHECK_FOR_INTERRUPTS();
    scan->tuple = systable_getnext_ordered(scan->scan, ForwardScanDirection);
    return scan->tuple != NULL;
}

Datum cmq_scan_value(const CmqScan *scan, int column)
{
    bool is_null;
    Datum value = heap_getattr(scan->tuple, column, RelationGetDescr(scan->relation), &is_null);

    return is_null ? 0 : value;
}

void cmq_scan_end(CmqScan *scan)
{
    systable_endscan_ordered(scan->scan);
    UnregisterSnapshot(scan->snapshot);
    index_close(scan->index, NoLock);
    table_close(scan->relation, NoLock);
}

void cmq_row_insert(CmqRelation which, Datum *values, bool *nulls)
{
    bool none[16] = {false};
    Relation relation = cmq_relation_open(which, RowExclusiveLock);
    HeapTuple tuple = heap_form_tuple(RelationGetDescr(relation), values, nulls ? nulls : none);

    CatalogTupleInsert(relation, tuple);
    heap_freetuple(tuple);
    table_close(relation, NoLock);
}

void cmq_rows_delete(CmqRelation which, int32 id)
{
    CmqScan scan;

    LockRelationOid(cmq_relation_id(which), RowExclusiveLock);
    CommandCounterIncrement();
    for (cmq_scan_begin(&scan, which, id, NULL); cmq_scan_next(&scan);)
        CatalogTupleDelete(scan.relation, &scan.tuple->t_self);
    cmq_scan_end(&scan);
}
