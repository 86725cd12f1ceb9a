/* Writes each query's changes to its tables, or sets them aside while it cannot. */
#ifndef CMQ_PUBLISH_H
#define CMQ_PUBLISH_H

#include "pg/worker/runtime.h"

/* How one kind's output reaches its tables. publishers.c lists them. */
typedef struct CmqPublisher {
    const char *kind;
    /* Runs as the owner, with the tables locked. Only `query->progress` is undone by an error. */
    void (*publish)(CmqQuery *query, MqBytes changes);
} CmqPublisher;

const CmqPublisher *cmq_publisher_for(const char *kind);

/* Also prunes and notifies what is due. With `eager`, it waits out no pause between tries. */
void cmq_publish_all(bool eager);
TimestampTz cmq_publish_next_due(void);

#endif
