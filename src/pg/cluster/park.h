/* Puts the writes to a shard that the worker does not yet hold back into the queue, set apart. */
#ifndef CMQ_PARK_H
#define CMQ_PARK_H

#include "engine/core/record.h"

/* Where in a transaction the worker has got to. */
typedef struct CmqPlaceInQueue {
    uint64 step; /* counts the statements */
    MqTime written;
    int32 table, shard;
} CmqPlaceInQueue;

void cmq_park(CmqPlaceInQueue place, const MqRecord *record);

/* Call at the end of each transaction. */
void cmq_park_end(void);

#endif
