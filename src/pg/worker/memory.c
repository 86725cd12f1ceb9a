#include "postgres.h"

#include <unistd.h>

#include "storage/ipc.h"
#include "storage/proc.h"

#include "pg/common/settings.h"
#include "pg/worker/memory.h"
#include "pg/worker/runtime.h"

/* By default, a worker may take this part of the machine's memory. */
#define DEFAULT_SHARE 4

/*
 * The pools that a failed query made grow cannot shrink, so a new worker takes over. It waits until
 * that failure has been committed, which it is if a batch begins with no failed query in the
 * engine.
 */
static void give_back_memory(const MqEngine *engine)
{
    mq_vec_each (query, &engine->queries)
        if (*query && (*query)->failure)
            return;
    ereport(
        LOG,
        errmsg("the continuous_mq worker starts again, to give back the memory of a failed query"));
    proc_exit(1);
}

void cmq_memory_enforce(void)
{
    static bool warned;
    static LocalTransactionId batch;
    MqEngine *engine = cmq_runtime.engine;

    if (batch != MyProc->lxid && engine->budget.failed > 0)
        give_back_memory(engine);
    batch = MyProc->lxid;
    mq_budget_set(engine, cmq_max_memory < 0 ? SIZE_MAX : (size_t)cmq_max_memory * 1024);
    if (engine->budget.outgrown && !warned)
        ereport(WARNING, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
                errmsg("the tracked tables alone take more than cmq.max_memory"),
                errdetail("They are kept, and the queries share an eighth of that setting."),
                errhint("Raise the setting, or untrack a table. See memory_bytes in cmq.stats."));
    warned = engine->budget.outgrown;
}

int cmq_memory_default(void)
{
    int64 pages = sysconf(_SC_PHYS_PAGES);

    return pages > 0 ? (int)Min(INT_MAX, pages * sysconf(_SC_PAGESIZE) / 1024 / DEFAULT_SHARE) : -1;
}
