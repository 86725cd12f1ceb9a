#include "postgres.h"

#include "engine/kinds/merge.h"
#include "pg/cluster/gather.h"
#include "pg/common/spec.h"
#include "pg/publish/results.h"

/* Once the query has expired, one node's exits must not promote another's candidates. */
static uint32 k_of(const CmqQuery *query)
{
    MqSettings settings = cmq_spec_settings(query->spec);
    bool expired = mq_setting(settings, "until") &&
                   mq_setting_span(settings, "until") <= GetCurrentTimestamp();

    return expired ? 0 : (uint32)cmq_spec_integer(query->spec, "k");
}

/* Counts the pairs among the changes from `start` on. A failed query is listed when it resumes. */
static void account_for(CmqQuery *query, size_t start)
{
    MqReader reader =
        mq_reader((MqBytes){query->changes.data + start, query->changes.size - start});

    if (query->progress.state != CMQ_LIVE) {
        query->changes.size = start;
        return;
    }
    for (MqRow row; mq_row_read(&reader, &row);) {
        if (row.event == MQ_LIST_BEGIN)
            query->progress.pairs = 0;
        query->progress.pairs += (row.event == MQ_ENTER) - (row.event == MQ_EXIT);
    }
}

static bool take_piece(void *merge, MqBytes piece)
{
    return mq_merge_take(merge, piece);
}

void cmq_gather_start(CmqQuery *query, MqCause cause)
{
    MqTable *table = mq_engine_table(cmq_runtime.engine, query->table_ids[MQ_OBJECTS]);
    size_t start = query->changes.size;

    if (!table || !cmq_spec_is(query->spec, "cluster", "merged"))
        return;
    if (!query->merge) {
        query->merge = mq_merge_new(&table->account);
        cmq_log_read(&query->state, NULL, take_piece, query->merge);
    }
    mq_merge_list(query->merge, k_of(query), cmq_rows_of(query) == CMQ_ROWS_RANKS,
                  (MqReason){cause ? cause : MQ_CAUSE_REFRESH, cmq_runtime.engine->now},
                  &query->changes);
    account_for(query, start);
}

/* A merge goes on taking candidates while its query is failed, so it never has to be rebuilt. */
void cmq_gather_take(CmqQuery *query, MqBytes changes)
{
    size_t start = query->changes.size;

    if (!query->merge) {
        mq_put(&query->changes, changes.data, changes.size);
        account_for(query, start);
    } else if (mq_merge_take(query->merge, changes)) {
        cmq_log_append(&query->state, changes);
    } else {
        cmq_query_fail(query, "a node's changes are damaged");
    }
}

void cmq_gather_settle(CmqQuery *query)
{
    size_t start = query->changes.size;

    if (!query->merge)
        return;
    mq_merge_settle(query->merge, k_of(query), cmq_rows_of(query) == CMQ_ROWS_RANKS,
                    &query->changes);
    account_for(query, start);
}

void cmq_gather_save(CmqQuery *query)
{
    if (query->merge && mq_merge_wants_whole_save(query->merge)) {
        cmq_log_clear(&query->state);
        mq_merge_save(query->merge, cmq_log_sink(&query->state));
    }
}
