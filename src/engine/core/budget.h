/* Keeps the engine within a limit on memory, by failing its largest queries. */
#ifndef MQ_BUDGET_H
#define MQ_BUDGET_H

#include "engine/core/types.h"

typedef struct MqBudget {
    size_t limit;    /* SIZE_MAX for none */
    size_t weigh_at; /* the queries are weighed when more than this is allocated */
    bool outgrown;   /* the tables alone took more than the limit, when last weighed */
    uint32_t failed; /* the queries that it has failed */
} MqBudget;

/* Sets the limit, and enforces it. Call it between steps, and now and then. */
void mq_budget_set(MqEngine *engine, size_t limit);

/* Enforces the limit as if the query held so many more bytes. It may fail any query. */
void mq_budget_reserve(MqQuery *query, size_t bytes);

/* For whatever makes a query grow, except in the middle of writing its output or journal. */
#define mq_budget_check(query)                                                                     \
    (mq_allocated > (query)->objects->engine->budget.weigh_at ? mq_budget_reserve(query, 0)        \
                                                              : (void)0)

#endif
