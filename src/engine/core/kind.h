/* What a kind of query implements, and what the engine offers it. kinds/kinds.c lists the kinds. */
#ifndef MQ_KIND_H
#define MQ_KIND_H

#include "engine/core/layer.h"
#include "engine/engine.h"

/* An object as one anchor meets it. */
typedef struct MqVisit {
    MqSlot object;
    MqSubject subject; /* the kind lowers its clearance */
    MqReason reason;
    const MqTouch *touch; /* NULL unless the object's own change brought them together */
} MqVisit;

/* Every function but `init` may be NULL. A kind with no `place` has no anchors. */
struct MqKind {
    const char *name;
    size_t state_size, anchor_state_size;
    bool searches; /* keeps the object index alive */

    void (*init)(MqQuery *query, MqSettings settings);
    void (*free)(MqQuery *query);

    /* Completes the zone that a row gives, or says why the row is rejected. */
    const char *(*shape)(MqQuery *query, MqZone *zone, MqBytes values);
    /* The anchor is new or has changed. It must be covered, now or when it settles. */
    void (*place)(MqAnchor *anchor, const MqZone *before);
    /* An object that qualifies is in or near the cover, or is paired. Must be idempotent. */
    void (*meet)(MqAnchor *anchor, MqVisit *visit, MqSlot pair);
    /* A paired object has gone, or no longer qualifies. Must free the pair. */
    void (*part)(MqAnchor *anchor, MqSlot pair, MqReason reason);
    void (*settle)(MqAnchor *anchor);
    /* Emits the exits of an anchor that is going. By default, it parts from each object. */
    void (*end)(MqAnchor *anchor);
    void (*free_anchor)(MqAnchor *anchor);
    /* Emits an enter for each row of the anchor's result. */
    void (*list)(MqAnchor *anchor);
    /* The pair's entry in the table's `pair_timers` fell due. */
    void (*ring)(MqAnchor *anchor, MqSlot pair, MqTime due);

    /* The bytes that the query, and one anchor, hold beyond pairs and the states' own sizes. */
    size_t (*weigh)(const MqQuery *query);
    size_t (*weigh_anchor)(const MqAnchor *anchor);

    /* For a result that depends on the past: journals all of it again, and reads one record. */
    void (*journal_all)(MqQuery *query);
    void (*restore)(MqQuery *query, MqReader *record);
    /* Journals what a query with other settings needs, beyond that, to take over from this one. */
    void (*hand_over)(MqQuery *query);

    /* The query has started: its anchors, if any, are placed and settled. */
    void (*started)(MqQuery *query);
    /* See each step, before and after the other queries, with a touch for every accepted fix. */
    void (*before_step)(MqQuery *query);
    void (*after_step)(MqQuery *query);
    /* The query's entry in the table's `alarms` fell due. A step ends after it. */
    void (*alarm)(MqQuery *query, MqTime due);

    /* For a table's guide: an anchor over that table, or from it, is about to be placed or freed.
     */
    void (*notice)(MqQuery *guide, MqAnchor *anchor, const MqZone *before);
    void (*forget)(MqQuery *guide, MqAnchor *anchor);
    bool (*defers)(MqQuery *guide, MqAnchor *anchor, MqSlot object);
};

const MqKind *mq_kind_named(const char *name);

/*
 * Whether a pair must keep its state until a probe is answered; with no object, the whole ranking.
 * The guide has the object met again, or the anchor settled, when the wait is over.
 */
static inline bool mq_anchor_defers(MqAnchor *anchor, MqSlot object)
{
    MqQuery *guide = anchor->query->objects->guide;
    return guide && guide->kind->defers(guide, anchor, object);
}

/* Whether the anchor may pair with an object that its own group's index gave. */
bool mq_anchor_admits(const MqAnchor *anchor, MqSlot object);

/*
 * Meets the anchor's pairs, and every object within `distance` of it or with a safe region that
 * reaches so near, and narrows their regions.
 */
void mq_anchor_scan(MqAnchor *anchor, double distance);

/* Meets each anchor that is near the object or paired with it, and gives it a new safe region. */
void mq_object_visit(MqTable *table, MqSlot object, const MqTouch *touch);

/* Calls `settle` on the anchors that asked for it. */
void mq_table_settle(MqTable *table);

bool mq_query_passes(MqQuery *query, MqSide side, MqSlot row, MqSlot values);

/* Whether the step changed the row's tenant, or the filter's verdict on it. */
bool mq_query_refilters(MqQuery *query, MqSide side, const MqTouch *touch);

/* Why a pair that no fix of the object brought about enters, when the query starts. */
MqReason mq_starting_reason(const MqQuery *query, MqSlot object);

/* Bracket the writing of one record to `query->journal`. */
size_t mq_journal_begin(MqQuery *query);
void mq_journal_end(MqQuery *query, size_t begun);

#endif
