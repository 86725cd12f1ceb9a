/* Keeps each table's latest rejections in cmq._rejected, numbered by its count of them. */
#include "postgres.h"

#include "catalog/indexing.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"

#include "pg/worker/runtime.h"

typedef struct Rejection {
    int64 number;
    char *id, *reason;
    TimestampTz at;
} Rejection;

static void free_rejection(Rejection *rejection)
{
    if (rejection->id)
        pfree(rejection->id);
    pfree(rejection->reason);
    pfree(rejection);
}

void cmq_rejection_note(const MqTable *core, MqBytes id, const char *reason)
{
    CmqTable *table = core->host_state;
    MemoryContext outer = MemoryContextSwitchTo(cmq_runtime.batch);
    Rejection *rejection = palloc(sizeof *rejection);
    int place = (int)((core->counters.rejected - 1) % CMQ_KEPT_REJECTIONS);

    *rejection =
        (Rejection){core->counters.rejected, id.data ? cmq_id_text(id, table->id_kind) : NULL,
                    pstrdup(reason), core->engine->now};
    if (!table->rejections)
        table->rejections = palloc0(CMQ_KEPT_REJECTIONS * sizeof(Rejection *));
    if (table->rejections[place])
        free_rejection(table->rejections[place]);
    table->rejections[place] = rejection;
    MemoryContextSwitchTo(outer);
}

static void forget_old_rejections(CmqTable *table)
{
    int64 first_kept = table->core->counters.rejected - CMQ_KEPT_REJECTIONS + 1;
    CmqScan scan;

    LockRelationOid(cmq_relation_id(CMQ_REJECTED), RowExclusiveLock);
    cmq_scan_begin_at(&scan, CMQ_REJECTED, table->core->id, table->first_rejection, NULL);
    while (cmq_scan_next(&scan) && DatumGetInt64(cmq_scan_value(&scan, 2)) < first_kept)
        CatalogTupleDelete(scan.relation, &scan.tuple->t_self);
    cmq_scan_end(&scan);
    table->first_rejection = first_kept;
}

void cmq_rejections_write(CmqTable *table)
{
    if (!table->rejections)
        return;
    forget_old_rejections(table);
    for (int i = 0; i < CMQ_KEPT_REJECTIONS; i++) {
        const Rejection *rejection = table->rejections[i];
        if (rejection)
            cmq_row_insert(CMQ_REJECTED,
                           (Datum[]){Int32GetDatum(table->core->id),
                                     Int64GetDatum(rejection->number),
                                     rejection->id ? CStringGetTextDatum(rejection->id) : 0,
                                     CStringGetTextDatum(rejection->reason),
                                     TimestampTzGetDatum(rejection->at)},
                           (bool[]){false, false, !rejection->id, false, false});
    }
    table->rejections = NULL;
}
