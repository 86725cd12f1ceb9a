/* Loads the library, and defines its settings. */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"
#include "utils/guc.h"

#include "engine/base/mem.h"
#include "pg/common/catalog.h"
#include "pg/common/settings.h"
#include "pg/worker/launch.h"
#include "pg/worker/memory.h"

PG_MODULE_MAGIC;

/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the server's name */
void _PG_init(void);

int cmq_batch_delay = 50;
int cmq_max_backlog = 256;
int cmq_max_memory;
int cmq_max_pairs = 10000000;
int cmq_user_code_timeout = 10000;
int cmq_workers = 1;
static int max_queries = 10000; /* cmq._start reads it */

static void report_out_of_memory(size_t wanted)
{
    ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"),
            errdetail("continuous_mq failed on a request of %zu bytes.", wanted));
}

static void check_for_interrupts(void)
{
    CHECK_FOR_INTERRUPTS();
}

static void define_setting(const char *name, const char *description, int *value, int least,
                           int most, int unit)
{
    DefineCustomIntVariable(name, description, NULL, value, *value, least, most, PGC_SIGHUP, unit,
                            NULL, NULL, NULL);
}

static void define_settings(void)
{
    define_setting("cmq.batch_delay", "How long a busy worker gathers writes between commits.",
                   &cmq_batch_delay, 0, 10000, GUC_UNIT_MS);
    define_setting("cmq.max_backlog", "The changes that a query may set aside before it fails.",
                   &cmq_max_backlog, 1, 65536, GUC_UNIT_MB);
    cmq_max_memory = cmq_memory_default();
    define_setting("cmq.max_memory", "The memory that a worker may hold before a query fails.",
                   &cmq_max_memory, -1, INT_MAX, GUC_UNIT_KB);
    define_setting("cmq.max_queries", "The queries that a database may have.", &max_queries, 0,
                   INT_MAX, 0);
    define_setting("cmq.max_pairs", "The pairs that a query may hold before it fails.",
                   &cmq_max_pairs, 1, 1000000000, 0);
    define_setting(
        "cmq.user_code_timeout",
        "How long a filter, or the triggers on a query's tables, may hold up the worker.",
        &cmq_user_code_timeout, 0, INT_MAX, GUC_UNIT_MS);
    define_setting("cmq.workers", "The workers among which a database's new tables are shared.",
                   &cmq_workers, 1, CMQ_MAX_WORKERS, 0);
    MarkGUCPrefixReserved("cmq");
}

void _PG_init(void)
{
    mq_out_of_memory = report_out_of_memory;
    mq_interrupt = check_for_interrupts;
    define_settings();
    cmq_catalog_init();
    if (process_shared_preload_libraries_in_progress && !IsBinaryUpgrade)
        cmq_launcher_register();
}
