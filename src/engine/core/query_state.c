/* A query's stored state: the records that its kind journals, each behind its length. */
#include "engine/core/kind.h"

size_t mq_journal_begin(MqQuery *query)
{
    mq_put_u32(&query->journal, 0);
    return query->journal.size;
}

void mq_journal_end(MqQuery *query, size_t begun)
{
    uint32_t size = (uint32_t)(query->journal.size - begun);

    memcpy(query->journal.data + begun - sizeof size, &size, sizeof size);
    query->saved_records++;
}

bool mq_query_wants_whole_save(const MqQuery *query)
{
    uint64_t live = query->kind->place ? query->pair_count : query->objects->ids.count;
    return query->saved_records > 4 * live + 1000;
}

void mq_query_save(MqQuery *query, bool whole, MqSink *sink)
{
    if (whole) {
        query->journal.size = 0;
        query->saved_records = 0;
        if (query->kind->journal_all)
            query->kind->journal_all(query);
    }
    for (MqReader in = mq_reader(mq_buffer_bytes(&query->journal)); mq_reader_more(&in);) {
        mq_put_bytes(&sink->piece, mq_get(&in, mq_get_u32(&in)));
        mq_sink_mark(sink);
    }
    mq_sink_flush(sink);
    mq_buffer_clear(&query->journal);
}

void mq_query_hand_over(MqQuery *query, MqSink *sink)
{
    if (query->kind->hand_over)
        query->kind->hand_over(query);
    mq_query_save(query, false, sink);
}

bool mq_query_restore(MqQuery *query, MqBytes piece)
{
    MqReader in = mq_reader(piece);

    for (; mq_reader_more(&in) && query->kind->restore; query->saved_records++) {
        MqReader record = mq_reader(mq_get_bytes(&in));
        query->kind->restore(query, &record);
        if (record.broken)
            return false;
    }
    return !in.broken;
}
