/*
 * One object's stay in one zone: turns "inside" and "outside" into enter, exit and dwell events,
 * waiting out `debounce`. Its functions fit a kind whose state begins with an MqStays.
 */
#ifndef MQ_STAY_H
#define MQ_STAY_H

#include "engine/core/kind.h"

/* A pair's flags, which are stored. It is waiting while exactly one of the first two is set. */
enum {
    MQ_STAY_INSIDE = 1,
    MQ_STAY_MEMBER = 2,
    MQ_STAY_DWELT = 4,
    MQ_STAY_HELD = 8 /* not stored: the kind keeps the pair, and frees it */
};

/* When and where the change that is waiting began. */
typedef struct MqWait {
    MqTime began;
    MqPoint at;
} MqWait;

typedef struct MqStays {
    MqTime debounce, dwell;
    MqDict waiting; /* pair slots, to index `waits` */
    MQ_VEC(MqWait) waits;
} MqStays;

void mq_stays_init(MqQuery *query, MqSettings settings);
void mq_stays_free(MqQuery *query);

/* Records on which side the object now is. `pair` may be 0. */
void mq_stay_set(MqAnchor *anchor, MqSlot object, MqSlot pair, bool inside, MqReason reason);

/* When mq_stay_ring() is next needed. */
MqTime mq_stay_due(const MqQuery *query, MqSlot pair);

void mq_stay_part(MqAnchor *anchor, MqSlot pair, MqReason reason);
void mq_stay_ring(MqAnchor *anchor, MqSlot pair, MqTime due);
void mq_stays_list(MqAnchor *anchor);
void mq_stays_journal(MqQuery *query);
void mq_stay_restore(MqQuery *query, MqReader *record);

/* The start of a stored record; no flags mean that the pair is gone. */
uint8_t mq_stay_read(MqReader *record, MqBytes *anchor_id, MqBytes *object_id);

static inline bool mq_stay_is_waiting(uint8_t flags)
{
    return !(flags & MQ_STAY_INSIDE) != !(flags & MQ_STAY_MEMBER);
}

#endif
