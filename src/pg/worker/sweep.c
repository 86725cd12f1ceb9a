#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "commands/vacuum.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

#include "pg/worker/sweep.h"

#define LEAST_DEAD_BYTES ((uint64)1024 * 1024)

/* Returns the table's size. */
static uint64 vacuum_table(Oid id)
{
    VacuumParams parameters = {.options = VACOPT_VACUUM,
                               .freeze_min_age = -1,
                               .freeze_table_age = -1,
                               .multixact_freeze_min_age = -1,
                               .multixact_freeze_table_age = -1,
                               .log_min_duration = -1,
                               .index_cleanup = VACOPTVALUE_ENABLED,
                               .truncate = VACOPTVALUE_DISABLED,
                               .nworkers = -1};
    Relation table = try_table_open(id, NoLock);

    if (!table)
        return 0;
    PushActiveSnapshot(GetTransactionSnapshot());
    table_relation_vacuum(table, &parameters, NULL);
    PopActiveSnapshot();

    uint64 size = (uint64)RelationGetNumberOfBlocks(table) * BLCKSZ;
    table_close(table, NoLock);
    return size;
}

/* A long reader keeps dead rows alive, so sweeps grow rarer as the table grows. */
void cmq_sweep(CmqRelation which)
{
    static uint64 sizes[CMQ_RELATION_COUNT];

    if (cmq_deleted_bytes[which] < Max(LEAST_DEAD_BYTES, sizes[which] / 4))
        return;
    cmq_deleted_bytes[which] = 0;
    StartTransactionCommand();

    Oid id = cmq_relation_id(which);
    if (OidIsValid(id) && ConditionalLockRelationOid(id, ShareUpdateExclusiveLock))
        sizes[which] = vacuum_table(id);
    CommitTransactionCommand();
}
