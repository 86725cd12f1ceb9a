/* Which process serves a table. */
#include "postgres.h"

#include "access/attnum.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "nodes/pg_list.h"

#include "pg/common/layout.h"
#include "pg/worker/launch.h"

PG_FUNCTION_INFO_V1(cmq_worker_pid);
Datum cmq_worker_pid(PG_FUNCTION_ARGS)
{
    const CmqLayout *layout = cmq_layout(PG_GETARG_INT32(0));

    if (!layout || !cmq_layout_readable(layout, GetUserId(), NIL) ||
        !cmq_start_worker(layout->worker))
        PG_RETURN_NULL();

    const CmqSlot *slot = cmq_slot(MyDatabaseId, layout->worker);
    const Latch *latch = slot ? slot->latch : NULL;
    PG_RETURN_INT32(latch ? latch->owner_pid : 0);
}
