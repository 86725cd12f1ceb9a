/* Anchors, and the pairs that link them to objects. All queries on a table share these pools. */
#ifndef MQ_ANCHOR_H
#define MQ_ANCHOR_H

#include "engine/core/types.h"
#include "engine/geom/zone.h"

typedef struct MqAnchor {
    MqQuery *query; /* NULL in a free slot */
    MqZone zone;
    uint64_t stamp; /* of the last visit that met it */
    MqSlot met;     /* in that visit, its pair with the object */
    MqSlot slot;
    MqSlot row;   /* in the anchors table; 0 for a literal */
    MqSlot group; /* its tenant, in the query's layer */
    MqSlot pairs, marks, open_marks;
    bool unsettled;
    bool held;       /* its ranking is stored, since it need not be that of the last fixes */
    uint64_t step;   /* in which it last changed */
    MqReason reason; /* of the latest change that concerns it */
    void *state;     /* the kind's */
} MqAnchor;

/* An object that an anchor holds on to. The last four fields are the kind's. */
typedef struct MqPair {
    MqSlot anchor, object;
    MqSlot next_of_anchor, previous_of_anchor, next_of_object, previous_of_object;
    union {
        MqTime since;
        double distance;
    };
    uint32_t rank;
    uint8_t flags, cause;
} MqPair;

typedef struct MqWatch {
    MQ_VEC(MqAnchor) anchors;
    MQ_VEC(MqPair) pairs;
    MqPool anchor_pool, pair_pool;
    MQ_VEC(MqLayer *) layers;
    MqSlots unsettled;
    uint64_t stamp;
    /* Scratch. */
    MqSlots found, met, pair_of_object;
    bool overflowed; /* a query has just passed a limit */
} MqWatch;

/* Makes, changes or ends the anchor that a row of the anchors table gives the query. */
void mq_anchor_update(MqQuery *query, MqSlot row, MqReason reason);

/* Asks for the kind's `place`, unless the query is still loading. */
void mq_anchor_place(MqAnchor *anchor, const MqZone *before);

/* Parts it from each object, with events. */
void mq_anchor_end(MqAnchor *anchor, MqReason reason);
void mq_anchor_free(MqAnchor *anchor);

/* Says where an object must be to concern the anchor: in these boxes, or within this distance. */
void mq_anchor_cover_boxes(MqAnchor *anchor, const MqBox *boxes, int count);
void mq_anchor_cover(MqAnchor *anchor, double distance);

/* Further boxes, so large that they are kept in an index of their own, or they would spoil it. */
void mq_anchor_cover_open(MqAnchor *anchor, const MqBox *boxes, int count);

/* Asks for the kind's `settle` once the step's objects have all been met. */
void mq_anchor_unsettle(MqAnchor *anchor, MqReason reason);

MqSlot mq_pair_new(MqAnchor *anchor, MqSlot object);
void mq_pair_free(MqTable *table, MqSlot slot);

/* Walks the object's pairs. */
MqSlot mq_pair_find(const MqAnchor *anchor, MqSlot object);

#endif
