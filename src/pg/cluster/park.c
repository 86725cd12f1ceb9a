#include "postgres.h"

#include "pg/cluster/park.h"
#include "pg/writer/enqueue.h"

static MqAccount account;
static MqBuffer pending = {.account = &account};
static CmqPlaceInQueue told; /* what the records so far have told their reader */
static int64 transaction;

static void flush(void)
{
    if (pending.size > 0)
        cmq_queue_insert(CMQ_PARKED, &transaction, false, mq_buffer_bytes(&pending));
    mq_buffer_clear(&pending);
}

void cmq_park(CmqPlaceInQueue place, const MqRecord *record)
{
    if (place.step != told.step)
        mq_record_write(&pending, &(MqRecord){.type = MQ_RECORD_STEP, .time = place.written});
    if (place.table != told.table || place.shard != told.shard) {
        mq_record_write(&pending, &(MqRecord){.type = MQ_RECORD_TABLE, .id = place.table});
        mq_record_write(&pending, &(MqRecord){.type = MQ_RECORD_SHARD, .id = place.shard});
    }
    told = place;
    mq_record_write(&pending, record);
    if (pending.size >= MQ_PIECE_SIZE)
        flush();
}

void cmq_park_end(void)
{
    flush();
    told = (CmqPlaceInQueue){0};
    transaction = 0;
}
