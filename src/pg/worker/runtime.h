/* What the worker holds for each table and query, beside the engine's own state. */
#ifndef CMQ_RUNTIME_H
#define CMQ_RUNTIME_H

#include "engine/engine.h"
#include "pg/common/datum.h"
#include "pg/common/log.h"
#include "pg/common/registry.h"

/* The rejections that cmq.rejected keeps of each table. */
#define CMQ_KEPT_REJECTIONS 1000

typedef struct CmqTable {
    MqTable *core;
    CmqIdKind id_kind;
    CmqLog state;
    bool rewrite_state;
    CmqRegions regions;
    struct Rejection **rejections; /* of this batch, in a ring */
    int64 first_rejection;         /* no stored one has a lower number */
} CmqTable;

typedef enum CmqState {
    CMQ_LIVE,
    CMQ_FAILED,
    CMQ_EXPIRED
} CmqState;

/* A row of cmq._progress. */
typedef struct CmqProgress {
    int32 revision;
    CmqState state;
    char *error;
    int64 first_seq, last_seq, notified_seq, anchors, pairs;
} CmqProgress;

/* The tables of a query, and so its owner, as the catalog has them now. */
typedef struct CmqPlace {
    uint64 generation;
    bool exists;
    Oid result, events, forecast;
    Oid owner; /* on a node, whose copy of the result is the extension's own */
} CmqPlace;

/* A query on a distributed table is evaluated on the nodes, and published on the coordinator. */
typedef enum CmqSide {
    CMQ_ALONE,
    CMQ_ON_NODE,
    CMQ_ON_COORDINATOR
} CmqSide;

typedef struct CmqQuery {
    int32 id;
    MemoryContext context;
    Jsonb *spec;
    MqQuery *core; /* NULL once it has failed or expired, and on the coordinator */
    CmqSide side;
    struct MqMerge *merge;
    const struct CmqPublisher *publisher;
    int32 table_ids[2]; /* by side */
    CmqIdKind id_kinds[2];
    int srid;
    List *keys; /* of the captured columns that it reads */
    CmqPlace place;
    struct CmqFilter *filters[2]; /* compiled for this batch */

    CmqProgress progress, stored;
    ItemPointerData progress_row;
    Oid progress_file; /* in which that address holds */
    bool unregistered; /* shared memory does not have its latest state */
    CmqLog state, backlog;
    bool rewrite_state;
    MqBuffer changes; /* taken from the engine, and neither published nor set aside yet */

    MqTime keep_events;
    TimestampTz prune_at, retry_at;
    LocalTransactionId locked_in; /* the batch that last took its turn */
    struct CmqNotifier *notifier;
} CmqQuery;

typedef struct CmqRuntime {
    int worker; /* its number */
    MqEngine *engine;
    List *queries;
    MemoryContext batch; /* lasts until the batch has committed */
    int32 culprit;       /* a query that must fail instead of starting */
} CmqRuntime;

extern CmqRuntime cmq_runtime;

/* Rebuilds from the stored state whatever is this worker's, and is not yet in memory. */
void cmq_runtime_load(void);

/* Carries out an MQ_RECORD_ORDER, between two steps. */
void cmq_runtime_obey(MqBytes order);

/* Writes what changed in the engine to the stored state. */
void cmq_runtime_save(void);

/* After the commit: brings shared memory up to date. Earlier batches answered `synced`. */
void cmq_runtime_share(uint64 synced);

/* The id of the query with the most pairs, or 0 if none has enough to matter. Allocates nothing. */
int32 cmq_runtime_largest_query(void);

/* These change memory alone, and nothing that is stored. */
CmqTable *cmq_table_new(int32 id, Jsonb *spec);
void cmq_table_free(CmqTable *table);
CmqQuery *cmq_query_new(int32 id);
void cmq_query_configure(CmqQuery *query, Jsonb *spec);
void cmq_query_free(CmqQuery *query);

/* NULL if this worker has no such query. */
CmqQuery *cmq_runtime_query(int32 id);

/* Starts the engine's query from the stored state, which may be none, and stops it into that. */
void cmq_query_start(CmqQuery *query, MqCause cause);
void cmq_query_stop(CmqQuery *query);

const CmqPlace *cmq_query_place(CmqQuery *query);

/* The role that the query runs as; InvalidOid if it has been removed. */
Oid cmq_query_owner(CmqQuery *query);
char *cmq_query_name(CmqQuery *query);

/* An error unless the current role may still read all that the query does. */
void cmq_query_check_privileges(CmqQuery *query);

/* Marks the query as failed. It is safe inside a step: the engine's query is freed later. */
void cmq_query_fail(CmqQuery *query, const char *error);

/* Takes the engine's output into `changes`, and lets go of a query that has failed or expired. */
void cmq_query_collect(CmqQuery *query);

void cmq_progress_read(CmqQuery *query);
void cmq_progress_write(CmqQuery *query);

void cmq_rejection_note(const MqTable *table, MqBytes id, const char *reason);
void cmq_rejections_write(CmqTable *table);

bool cmq_host_passes(MqQuery *query, MqSide side, MqBytes id, MqBytes values);
bool cmq_host_transform(MqQuery *query, MqBytes id, MqBytes wkb, MqBuffer *out);

#endif
