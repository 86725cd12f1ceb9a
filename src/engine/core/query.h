/* A continuous query: what all kinds have in common. */
#ifndef MQ_QUERY_H
#define MQ_QUERY_H

#include "engine/core/table.h"

typedef struct MqFilter {
    bool on;
    /* By value set: twice its serial, plus one if it passes, plus two so that 0 means unknown. */
    MQ_VEC(uint64_t) verdicts;
} MqFilter;

/* What a guide must know of a query to tell where its answers change. The kind fills it in. */
typedef struct MqTerms {
    bool guidable;
    bool ordered;
    uint32_t k; /* 0 unless it ranks, in which case each pair holds its distance */
    double margin, max_distance;
} MqTerms;

struct MqQuery {
    const MqKind *kind;
    MqTable *objects;
    MqTable *anchors; /* NULL with a literal */
    MqLayer *layer;
    void *state; /* the kind's */
    void *host_state;
    int32_t id;
    MqSlot slot;

    MqGeom literal;
    MqRule rule;
    MqTerms terms;
    bool transforms;
    uint32_t anchor_match_key;
    MqFilter filters[2]; /* by side */

    MqSlots row_anchors; /* by row of the anchors table */
    uint32_t anchor_count, pair_count;
    int64_t row_count; /* in its result */
    size_t weight;     /* the bytes that it held when it was last weighed */

    bool loading;   /* from mq_query_new() to mq_query_start() */
    bool restoring; /* it ran before, so its bad anchors have been reported */
    bool starting;  /* its changes are counted, not published */
    bool expired;
    uint64_t unpublished;
    const char *failure; /* once set, the query does nothing more, and the host should free it */

    MqBuffer output;  /* changes, which the host takes */
    MqBuffer journal; /* the kind's records since the last save, each with its length */
    uint64_t saved_records;
};

/*
 * Reads the settings kind, objects, anchors, literal, filter, anchor_filter, match_key,
 * anchor_match_key and until, and the kind reads its own. NULL if the kind or a table is unknown.
 * The host then restores any saved state and starts the query, all between two steps.
 */
MqQuery *mq_query_new(MqEngine *engine, int32_t id, MqSettings settings, void *host_state,
                      bool restoring);
bool mq_query_restore(MqQuery *query, MqBytes piece);

/* Works out the result, and lists it in `output` unless it is known to be as it was restored. */
void mq_query_start(MqQuery *query, MqCause cause);

/* Lists the whole result in `output`, for the host to compare with what it has published. */
void mq_query_list(MqQuery *query, MqCause cause);

/* Every member exits. */
void mq_query_expire(MqQuery *query, MqTime at);
void mq_query_free(MqQuery *query);

bool mq_query_wants_whole_save(const MqQuery *query);
void mq_query_save(MqQuery *query, bool whole, MqSink *sink);

/* The last save of a query that is about to start again with other settings. */
void mq_query_hand_over(MqQuery *query, MqSink *sink);

static inline MqAnchor *mq_query_anchor(const MqQuery *query, MqSlot row)
{
    MqSlot slot = mq_vec_get(&query->row_anchors, row);
    return slot ? mq_anchor(query->objects, slot) : NULL;
}

#endif
