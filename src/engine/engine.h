/*
 * The engine as its host sees it: tables take fixes, a step ends, and queries give changes.
 * It knows nothing of PostgreSQL. README.md beside this file says why it is right.
 */
#ifndef MQ_ENGINE_H
#define MQ_ENGINE_H

#include "engine/base/settings.h"
#include "engine/core/budget.h"
#include "engine/core/change.h"
#include "engine/core/query.h"
#include "engine/core/table.h"

typedef enum MqSide {
    MQ_OBJECTS,
    MQ_ANCHORS
} MqSide;

/* What the engine asks of its host. None of these may call back into it. */
typedef struct MqHost {
    void (*reject)(const MqTable *table, MqBytes id, const char *reason);
    /* Whether a row with these values passes the filter of one side of the query. */
    bool (*passes)(MqQuery *query, MqSide side, MqBytes id, MqBytes values);
    /* Appends an anchor's WKB in the objects' SRID, or rejects the row and returns false. */
    bool (*transform)(MqQuery *query, MqBytes id, MqBytes wkb, MqBuffer *out);
} MqHost;

struct MqEngine {
    MqHost host;
    MqAccount account;
    MqTime now; /* the server's time of the write in hand; the host sets it */
    uint32_t max_pairs;
    MqBudget budget;
    uint64_t step; /* counts steps */
    MQ_VEC(MqTable *) tables;
    MQ_VEC(MqQuery *) queries; /* by slot, with holes */
    MqPool query_pool;
    MQ_VEC(MqQuery *) observers;
    MqTimers deadlines; /* `until`, by query slot */
    MQ_VEC(MqChange) changes;
    uint64_t output_bytes; /* only grows */
};

MqEngine *mq_engine_new(MqHost host);
void mq_engine_free(MqEngine *engine);
MqTable *mq_engine_table(const MqEngine *engine, int32_t id);
MqQuery *mq_engine_query(const MqEngine *engine, int32_t id);

/*
 * Ends a step: all that was put or deleted since the last one moves together. With `may_merge`,
 * nearest and surrounders queries may leave their work to a later step, or to mq_engine_settle().
 */
void mq_engine_step(MqEngine *engine, bool may_merge);

/* Does the work that merged steps have left. Call between steps. */
void mq_engine_catch_up(MqEngine *engine);

/* Brings every result and safe region up to date. Call between steps, before saving state. */
void mq_engine_settle(MqEngine *engine);

/* Sets the server's time and fires what is due on each table's clock. Call between steps. */
void mq_engine_advance(MqEngine *engine, MqTime now);

/* Fires what is due by the time of a fix about to be put, moving a data clock on. */
void mq_table_advance(MqTable *table, MqTime time);

/* The server's time at which mq_engine_advance() next has work. */
MqTime mq_engine_next_due(const MqEngine *engine);

#endif
