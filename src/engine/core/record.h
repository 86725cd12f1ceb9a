/* The records in which a writer's transaction travels through the queue. */
#ifndef MQ_RECORD_H
#define MQ_RECORD_H

#include "engine/core/table.h"

/* The numbers are stored. */
typedef enum MqRecordType {
    MQ_RECORD_STEP = 1,   /* time: a statement begins */
    MQ_RECORD_TABLE,      /* id: the table of the records that follow */
    MQ_RECORD_DELETE,     /* fix.id */
    MQ_RECORD_TRUNCATE,   /* no fields */
    MQ_RECORD_LOAD_BEGIN, /* load */
    MQ_RECORD_LOAD_END,   /* no fields */
    MQ_RECORD_ADVANCE,    /* time */
    MQ_RECORD_ORDER,      /* text: a change of tables or queries, for the host */
    MQ_RECORD_SHARD,      /* id: the shard of that table to which the records that follow belong */
    MQ_RECORD_CHANGES,    /* id, text: a query's output from another engine, for the host */
    MQ_RECORD_FIX = 0x80  /* fix; the low bits say which of its fields follow */
} MqRecordType;

typedef struct MqRecord {
    MqRecordType type;
    int32_t id;
    MqLoad load;
    MqTime time;
    MqBytes text;
    MqFix fix;
} MqRecord;

void mq_record_write(MqBuffer *out, const MqRecord *record);
void mq_fix_write(MqBuffer *out, const MqFix *fix);

/* False at the end, or if the reader is broken. The record points into the reader's bytes. */
bool mq_record_read(MqReader *in, MqRecord *record);

#endif
