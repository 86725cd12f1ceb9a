/* A run of byte strings that one table or query keeps in cmq._state or cmq._backlog. */
#ifndef CMQ_LOG_H
#define CMQ_LOG_H

#include "engine/core/table.h"
#include "pg/common/catalog.h"

typedef struct CmqLog {
    CmqRelation relation;
    int32 id;
    int64 first, next; /* its rows have numbers from `first` to before `next` */
    size_t bytes;
} CmqLog;

/* Reads the pieces in order, and learns where the log stands. False from `take` is an error. */
void cmq_log_read(CmqLog *log, Snapshot snapshot, bool (*take)(void *context, MqBytes piece),
                  void *context);
void cmq_log_restore_table(CmqLog *log, Snapshot snapshot, MqTable *table);
void cmq_log_append(CmqLog *log, MqBytes piece);
void cmq_log_clear(CmqLog *log);

/* A sink that appends to the log. Its buffer is shared, and is empty once it is flushed. */
MqSink *cmq_log_sink(CmqLog *log);

#endif
