/* Changes of a result: gathered during a step, put in order, and written to the query's output. */
#ifndef MQ_CHANGE_H
#define MQ_CHANGE_H

#include "engine/core/anchor.h"

/* The numbers are stored, and give the order of events within a step. */
typedef enum MqEvent {
    MQ_EXIT,
    MQ_CROSS,
    MQ_ENTER,
    MQ_RANK,
    MQ_DWELL,
    /* Between these two, every row of the result follows as an enter. */
    MQ_LIST_BEGIN,
    MQ_LIST_END,
    /* Not events: a period for the pair's forecast, and the end of all those that it had. */
    MQ_FORECAST,
    MQ_UNFORECAST
} MqEvent;

typedef struct MqChange {
    MqEvent event;
    MqReason reason;
    MqSlot object; /* 0 for an open sector */
    uint32_t rank;
    bool is_sector;
    double from, to; /* a sector's azimuths; `from` also orders crossings along a path */
    double distance; /* of a candidate for merging */
    bool has_point;  /* the object was at `point`, and not where it is now */
    MqPoint point;
    MqTime until; /* a forecast period runs from the reason's time to this */
    /* mq_emit() sets these. */
    MqQuery *query;
    MqSlot row;
} MqChange;

/* A change as the host reads it back. */
typedef struct MqRow {
    MqEvent event;
    MqReason reason;
    MqBytes anchor, object; /* ids */
    MqBytes geom;           /* as mq_put_geom() wrote it: 16 bytes for a point, else WKB */
    bool has_object;
    uint32_t rank;
    double from, to, distance;
    MqTime until;
} MqRow;

void mq_emit(const MqAnchor *anchor, MqChange change);
void mq_change_write(const MqChange *change); /* at once, unsorted */
void mq_changes_flush(MqEngine *engine);
void mq_changes_mark(MqQuery *query, MqEvent event, MqCause cause);

void mq_row_write(MqBuffer *out, const MqRow *row);

/* False at the end, or if the reader is broken. The first skips the rows of a forecast. */
bool mq_row_read(MqReader *reader, MqRow *row);
bool mq_row_read_any(MqReader *reader, MqRow *row);

const char *mq_event_name(MqEvent event);
const char *mq_cause_name(MqCause cause);

#endif
