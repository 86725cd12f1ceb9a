/* All that the C code knows of Citus. It is found at run time, so it is no dependency. */
#ifndef CMQ_CITUS_H
#define CMQ_CITUS_H

#include "utils/snapshot.h"

/* Whether Citus is loaded, and installed in this database. */
bool cmq_has_citus(void);

/* Whether this server is a node of a cluster, and not its coordinator. */
bool cmq_is_node(void);

/* Whether this transaction has written to a table on another server. */
bool cmq_citus_has_written(void);

/* Whether Citus is changing how a table is distributed, by dropping it and making it anew. */
bool cmq_citus_is_converting(void);

/* Call as a gateway returns: a transaction that has locked shards must keep to its connections. */
void cmq_citus_keep_connections(void);

/* Changes whenever a shard comes to this server or leaves it. */
uint64 cmq_citus_hash_placements(Snapshot snapshot);

/*
 * The table of which a relation is a shard, or InvalidOid. A shard of a distributed table is known
 * by the least hash value that it holds, which it shares with the shards that move with it.
 */
Oid cmq_shard_table(Oid relation, int32 *shard);

#endif
