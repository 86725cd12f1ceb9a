#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_namespace.h"
#include "commands/extension.h"
#include "common/hashfn.h"
#include "fmgr.h"
#include "storage/proc.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "pg/cluster/citus.h"
#include "pg/common/catalog.h"
#include "pg/common/role.h"

#define MODIFY_MODE "citus.multi_shard_modify_mode"

/* The value of Citus's XactModificationLevel in a transaction that has written nothing. */
#define NO_MODIFICATION 1

#define CACHED_SHARDS 509

static LocalTransactionId sequential_in;

static void *citus_symbol(const char *name)
{
    return load_external_function("citus", name, true, NULL);
}

/* Citus refuses to load unless it is preloaded, so its extension shows that it is there. */
bool cmq_has_citus(void)
{
    return GetConfigOption("citus.version", true, false) &&
           OidIsValid(get_extension_oid("citus", true));
}

bool cmq_is_node(void)
{
    if (!cmq_has_citus())
        return false;

    bool (*is_ready)(void) = citus_symbol("CitusHasBeenLoaded");
    int32 (*group)(void) = citus_symbol("GetLocalGroupId");
    return is_ready() && group() != 0;
}

PG_FUNCTION_INFO_V1(cmq_citus_role);
Datum cmq_citus_role(PG_FUNCTION_ARGS)
{
    PG_RETURN_TEXT_P(cstring_to_text(!cmq_has_citus() ? "none"
                                     : cmq_is_node()  ? "node"
                                                      : "coordinator"));
}

bool cmq_citus_has_written(void)
{
    return cmq_has_citus() && *(const int *)citus_symbol("XactModificationLevel") > NO_MODIFICATION;
}

PG_FUNCTION_INFO_V1(cmq_wrote_to_nodes);
Datum cmq_wrote_to_nodes(PG_FUNCTION_ARGS)
{
    PG_RETURN_BOOL(cmq_citus_has_written());
}

bool cmq_citus_is_converting(void)
{
    return cmq_has_citus() && *(const bool *)citus_symbol("InTableTypeConversionFunctionCall");
}

static void go_sequential(void)
{
    set_config_option(MODIFY_MODE, "sequential", PGC_USERSET, PGC_S_SESSION, GUC_ACTION_LOCAL, true,
                      0, false);
}

void cmq_citus_keep_connections(void)
{
    if (sequential_in == MyProc->lxid)
        go_sequential();
}

/* A second connection to a node would wait for the locks of the first, for ever. */
PG_FUNCTION_INFO_V1(cmq_use_one_connection);
Datum cmq_use_one_connection(PG_FUNCTION_ARGS)
{
    bool (*used_several)(void) = citus_symbol("ParallelQueryExecutedInTransaction");

    if (used_several())
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("cannot change continuous queries after a parallel operation on a "
                       "distributed table"),
                errhint("COMMIT first, or begin with SET LOCAL " MODIFY_MODE " = 'sequential'."));
    sequential_in = MyProc->lxid;
    go_sequential();
    PG_RETURN_VOID();
}

/* Citus has no SQL function that runs a command on every node inside the caller's transaction. */
PG_FUNCTION_INFO_V1(cmq_command_nodes);
Datum cmq_command_nodes(PG_FUNCTION_ARGS)
{
    void (*send)(const char *) = citus_symbol("SendCommandToWorkersWithMetadata");

    send(text_to_cstring(PG_GETARG_TEXT_PP(0)));
    PG_RETURN_VOID();
}

static Datum column_named(Relation table, HeapTuple row, const char *name, bool *is_null)
{
    return heap_getattr(row, get_attnum(RelationGetRelid(table), name), RelationGetDescr(table),
                        is_null);
}

uint64 cmq_citus_hash_placements(Snapshot snapshot)
{
    Relation placements =
        table_open(get_relname_relid("pg_dist_placement", PG_CATALOG_NAMESPACE), AccessShareLock);
    int32 (*group)(void) = citus_symbol("GetLocalGroupId");
    uint64 sum = 0;
    ScanKeyData key;
    bool is_null;

    ScanKeyInit(&key, get_attnum(RelationGetRelid(placements), "groupid"), BTEqualStrategyNumber,
                F_INT4EQ, Int32GetDatum(group()));
    SysScanDesc scan = systable_beginscan(
        placements, get_relname_relid("pg_dist_placement_groupid_index", PG_CATALOG_NAMESPACE),
        true, snapshot, 1, &key);
    for (HeapTuple row; (row = systable_getnext(scan));) {
        int64 shard_id = DatumGetInt64(column_named(placements, row, "shardid", &is_null));
        sum += hash_bytes_extended((const unsigned char *)&shard_id, sizeof shard_id, 0);
    }
    systable_endscan(scan);
    table_close(placements, AccessShareLock);
    return sum;
}

static Oid look_up_shard(int64 shard_id, int32 *shard)
{
    Relation shards =
        table_open(get_relname_relid("pg_dist_shard", PG_CATALOG_NAMESPACE), AccessShareLock);
    Oid table = InvalidOid;
    ScanKeyData key;
    bool is_null;

    ScanKeyInit(&key, get_attnum(RelationGetRelid(shards), "shardid"), BTEqualStrategyNumber,
                F_INT8EQ, Int64GetDatum(shard_id));
    SysScanDesc scan = systable_beginscan(
        shards, get_relname_relid("pg_dist_shard_shardid_index", PG_CATALOG_NAMESPACE), true, NULL,
        1, &key);
    HeapTuple row = systable_getnext(scan);
    if (row) {
        table = DatumGetObjectId(column_named(shards, row, "logicalrelid", &is_null));
        Datum least = column_named(shards, row, "shardminvalue", &is_null);
        *shard = is_null ? 0 : pg_strtoint32(TextDatumGetCString(least));
    }
    systable_endscan(scan);
    table_close(shards, AccessShareLock);
    return table;
}

/* A shard's name ends in its id. Anyone can name a table so, hence the check of the owner. */
static Oid find_shard(Oid relation, int32 *shard)
{
    const char *name = get_rel_name(relation);
    const char *suffix = name ? strrchr(name, '_') : NULL;
    Oid table = suffix && cmq_has_citus() ? look_up_shard(strtoll(suffix + 1, NULL, 10), shard)
                                          : InvalidOid;

    return OidIsValid(table) && cmq_relation_owner(table) == cmq_relation_owner(relation)
               ? table
               : InvalidOid;
}

/* Every statement asks, for each shard that it writes. */
Oid cmq_shard_table(Oid relation, int32 *shard)
{
    static struct Known {
        uint64 generation;
        Oid relation, table;
        int32 shard;
    } cache[CACHED_SHARDS];
    struct Known *known = &cache[relation % CACHED_SHARDS];

    if (known->generation != cmq_catalog_generation || known->relation != relation ||
        !OidIsValid(known->table)) {
        struct Known found = {.generation = cmq_catalog_generation, .relation = relation};
        found.table = find_shard(relation, &found.shard);
        *known = found;
    }
    *shard = known->shard;
    return known->table;
}

PG_FUNCTION_INFO_V1(cmq_citus_table_of);
Datum cmq_citus_table_of(PG_FUNCTION_ARGS)
{
    int32 shard;

    PG_RETURN_OID(find_shard(PG_GETARG_OID(0), &shard));
}
