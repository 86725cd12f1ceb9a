/* What within and near share with the kinds that build on them, whose state begins with this. */
#ifndef MQ_RANGE_H
#define MQ_RANGE_H

#include "engine/kinds/stay.h"

typedef struct MqRange {
    MqStays stays;
    double distance, margin;
    uint32_t distance_key;
    bool crossings;
    MqGeom window;
    MqPasses passes;
} MqRange;

const char *mq_range_shape(MqQuery *query, MqZone *zone, MqBytes values);
void mq_range_free(MqQuery *query);

#endif
