/* The pre-refinement step: the periods in which a zone holds an object, as both move. */
#ifndef MQ_PERIODS_H
#define MQ_PERIODS_H

#include "engine/roads/motion.h"

/* Both ends belong to it. */
typedef struct MqPeriod {
    MqTime from, to; /* `to` is MQ_NEVER if no end is in sight */
    /* The same along the object's course, which a new speed leaves as they are. */
    double entry, exit;
} MqPeriod;

typedef MQ_VEC(MqPeriod) MqPeriods;

typedef struct MqEncounter {
    const MqSpace *space;
    const MqZone *zone;     /* around `center` */
    MqPoint center;         /* the anchor's fix */
    const MqMotion *anchor; /* NULL if it is not predicted */
    const MqMotion *object;
    MqShape *shape; /* of an object that is no point, and so stands still */
    double margin;
    bool inside;    /* just before `from`, which matters with a margin */
    bool wants_end; /* of a period that is open at `until` */
    MqTime from, until;
    double leeway; /* the way that the two together can be from where they are at `from` */
} MqEncounter;

/*
 * Replaces `periods`. `passes` is scratch. Returns true only if the object is inside, and further
 * from the boundary than the leeway.
 */
bool mq_periods_find(const MqEncounter *encounter, MqAccount *account, MqPasses *passes,
                     MqPeriods *periods);

#endif
