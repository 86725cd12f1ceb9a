/* Names that the parts of the engine share. */
#ifndef MQ_TYPES_H
#define MQ_TYPES_H

#include "engine/base/mem.h"

typedef struct MqEngine MqEngine;
typedef struct MqTable MqTable;
typedef struct MqQuery MqQuery;
typedef struct MqLayer MqLayer;
typedef struct MqKind MqKind;
typedef struct MqRoads MqRoads;

/* The numbers are stored. */
typedef enum MqCause {
    MQ_CAUSE_NONE,
    MQ_CAUSE_INITIAL,
    MQ_CAUSE_MOVE,
    MQ_CAUSE_INSERT,
    MQ_CAUSE_DELETE,
    MQ_CAUSE_ANCHOR,
    MQ_CAUSE_FILTER,
    MQ_CAUSE_EXPIRE,
    MQ_CAUSE_INVALID,
    MQ_CAUSE_TIMER,
    MQ_CAUSE_REFRESH,
    MQ_CAUSE_COUNT
} MqCause;

/* Why and when a result changed. */
typedef struct MqReason {
    MqCause cause;
    MqTime at;
} MqReason;

#endif
