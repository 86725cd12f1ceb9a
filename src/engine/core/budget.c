/*
 * Queries share their table's pools, so what one holds is not counted as it grows. It is worked out
 * when the total passes the limit. Tables are never given up, since no fix may be lost.
 */
#include "engine/core/kind.h"

/* However large the tables are, the queries may have this part of the limit between them. */
#define LEAST_SHARE 8

/* Beyond the limit, they are weighed each time that the total grows by this part of it. */
#define WEIGHING_STEP 64

/* An anchor's box in the index, with its share of the nodes above. */
#define COVER_BYTES 64

static size_t anchor_weight(const MqAnchor *anchor)
{
    const MqQuery *query = anchor->query;
    const MqShape *shape = anchor->zone.geom.shape;
    bool own_shape =
        shape && (!anchor->row || shape != mq_object_geom(query->anchors, anchor->row).shape);

    return sizeof *anchor + COVER_BYTES + query->kind->anchor_state_size +
           (own_shape ? sizeof *shape + shape->point_count * sizeof(MqPoint) : 0) +
           (query->kind->weigh_anchor ? query->kind->weigh_anchor(anchor) : 0);
}

static size_t query_weight(const MqQuery *query)
{
    return query->pair_count * sizeof(MqPair) + query->output.capacity + query->journal.capacity +
           mq_vec_bytes(&query->row_anchors) + mq_vec_bytes(&query->filters[MQ_OBJECTS].verdicts) +
           mq_vec_bytes(&query->filters[MQ_ANCHORS].verdicts) +
           (query->kind->weigh ? query->kind->weigh(query) : 0);
}

/* Sets each query's weight, and returns the rest of what is allocated, less the room in pools. */
static size_t weigh(MqEngine *engine)
{
    size_t known = mq_vec_bytes(&engine->changes) - engine->changes.count * sizeof(MqChange);

    mq_vec_each (query, &engine->queries)
        if (*query)
            (*query)->weight = query_weight(*query);
    mq_vec_each (change, &engine->changes)
        change->query->weight += sizeof *change;
    mq_vec_each (table, &engine->tables) {
        const MqWatch *watch = &(*table)->watch;
        known += mq_vec_bytes(&watch->pairs) - watch->pairs.count * sizeof(MqPair) +
                 watch->pair_pool.spare.count * sizeof(MqPair) +
                 mq_vec_bytes(&watch->pair_pool.spare) +
                 watch->anchor_pool.spare.count * sizeof(MqAnchor);
        mq_vec_each (anchor, &watch->anchors)
            if (anchor->query)
                anchor->query->weight += anchor_weight(anchor);
    }
    mq_vec_each (query, &engine->queries)
        known += *query ? (*query)->weight : 0;
    return mq_allocated > known ? mq_allocated - known : 0;
}

/* The heaviest of the queries that have not failed, if together they weigh more than is allowed. */
static MqQuery *culprit(const MqEngine *engine, size_t allowed)
{
    MqQuery *heaviest = NULL;
    size_t total = 0;

    mq_vec_each (query, &engine->queries) {
        if (!*query || (*query)->failure)
            continue;
        total += (*query)->weight;
        if (!heaviest || (*query)->weight > heaviest->weight)
            heaviest = *query;
    }
    return total > allowed ? heaviest : NULL;
}

/* Its output may end in the middle of a step or a listing, so none of it is published. */
static void fail(MqQuery *query, bool outgrown)
{
    query->failure =
        outgrown ? "the tracked tables alone take more than cmq.max_memory, and this was the "
                   "largest query"
                 : "the worker needed more than cmq.max_memory, and this was its largest query";
    query->objects->watch.overflowed = true;
    query->objects->engine->budget.failed++;
    mq_buffer_free(&query->output);
    mq_buffer_free(&query->journal);
}

static size_t next_weighing(size_t limit)
{
    size_t soon = mq_allocated + limit / WEIGHING_STEP;
    return mq_allocated > limit ? soon : limit;
}

static void enforce(MqEngine *engine, MqQuery *asker, size_t bytes)
{
    MqBudget *budget = &engine->budget;
    size_t tables = weigh(engine), least = budget->limit / LEAST_SHARE;
    size_t allowed = tables + least < budget->limit ? budget->limit - tables : least;

    if (asker)
        asker->weight += bytes;
    budget->outgrown = tables > budget->limit;
    for (MqQuery *query; (query = culprit(engine, allowed));)
        fail(query, budget->outgrown);
    budget->weigh_at = next_weighing(budget->limit);
}

void mq_budget_reserve(MqQuery *query, size_t bytes)
{
    MqEngine *engine = query->objects->engine;

    if (mq_allocated + bytes > engine->budget.weigh_at)
        enforce(engine, query, bytes);
}

void mq_budget_set(MqEngine *engine, size_t limit)
{
    MqBudget *budget = &engine->budget;

    if (limit != budget->limit)
        budget->weigh_at = limit;
    else if (next_weighing(limit) < budget->weigh_at)
        budget->weigh_at = next_weighing(limit);
    budget->limit = limit;
    budget->outgrown &= mq_allocated > limit;
    if (mq_allocated > budget->weigh_at)
        enforce(engine, NULL, 0);
}
