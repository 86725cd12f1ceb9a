#include "postgres.h"

#include "miscadmin.h"

#include "pg/cluster/gather.h"
#include "pg/cluster/handover.h"
#include "pg/cluster/parcel.h"
#include "pg/cluster/park.h"
#include "pg/publish/publish.h"
#include "pg/worker/feed.h"
#include "pg/worker/sorter.h"

/* One transaction can raise any number of events, so they are written out on the way. */
#define MOST_OUTPUT_HELD ((uint64)16 * 1024 * 1024)

/* A history table with fixes in the sorter, and the newest believable time among them. */
typedef struct Gathered {
    MqTable *table;
    MqTime newest;
} Gathered;

typedef struct Feed {
    CmqCursor *cursor;
    MqEngine *engine;
    MqTable *table;
    bool behind, in_step;
    CmqPlaceInQueue place;
    bool in_shard, parks;
    List *gathered;
} Feed;

static void end_step(Feed *feed)
{
    static uint64 published_at;

    if (!feed->in_step)
        return;
    mq_engine_step(feed->engine, feed->behind);
    feed->in_step = false;
    if (feed->engine->output_bytes - published_at > MOST_OUTPUT_HELD) {
        cmq_publish_all(false);
        published_at = feed->engine->output_bytes;
    }
}

static bool has_believable_time(const MqTable *table, const MqFix *fix)
{
    return fix->has_time && fix->time != MQ_DAWN &&
           fix->time <= mq_time_add(table->engine->now, table->max_clock_skew);
}

static void gather(Feed *feed, const MqFix *fix)
{
    Gathered *gathered = NULL;
    ListCell *cell;

    foreach (cell, feed->gathered)
        if (((Gathered *)lfirst(cell))->table == feed->table)
            gathered = lfirst(cell);
    if (!gathered) {
        gathered = palloc(sizeof *gathered);
        *gathered = (Gathered){feed->table, MQ_DAWN};
        feed->gathered = lappend(feed->gathered, gathered);
    }
    if (has_believable_time(feed->table, fix))
        gathered->newest = Max(gathered->newest, fix->time);
    cmq_sorter_add(feed->table->id, fix);
}

/* Each timestamp is a step, and the timers due by then go first. */
static void replay_history(Feed *feed)
{
    MqTable *table = NULL;
    MqTime time = MQ_DAWN;
    int32 id;
    ListCell *cell;

    if (!feed->gathered)
        return;
    end_step(feed);
    for (MqFix fix; cmq_sorter_next(&id, &fix);) {
        if (fix.has_time && fix.time != time) {
            CHECK_FOR_INTERRUPTS();
            end_step(feed);
            time = fix.time;
            foreach (cell, feed->gathered) {
                const Gathered *gathered = lfirst(cell);
                mq_table_advance(gathered->table, Min(time, gathered->newest));
            }
        }
        if (!table || table->id != id)
            table = mq_engine_table(feed->engine, id);
        mq_table_put(table, &fix);
        feed->in_step = true;
    }
    end_step(feed);
    list_free_deep(feed->gathered);
    feed->gathered = NIL;
}

/* Fixes gathered so far must meet the anchors as they were when the fixes were written. */
static void replay_before_anchors_change(Feed *feed)
{
    if (!feed->gathered)
        return;
    mq_vec_each (query, &feed->table->anchored)
        if ((*query)->objects->history)
            replay_history(feed);
}

static bool keeps_time_by_rows(const MqTable *table)
{
    return table && table->data_clock && !table->history;
}

/* On a data clock, what falls due before the earliest fix of a statement fires before it. */
static void advance_to_step(Feed *feed, MqTable *table)
{
    CmqCursor ahead = cmq_cursor_copy(feed->cursor);
    int32 id = feed->table ? feed->table->id : 0;
    MqTime earliest = MQ_NEVER;

    for (MqRecord record; cmq_cursor_next(&ahead, &record) && record.type != MQ_RECORD_STEP;) {
        if (record.type == MQ_RECORD_TABLE)
            id = record.id;
        else if (record.type == MQ_RECORD_FIX && id == table->id &&
                 has_believable_time(table, &record.fix))
            earliest = Min(earliest, record.fix.time);
    }
    cmq_cursor_free(&ahead);
    if (earliest != MQ_NEVER)
        mq_table_advance(table, earliest);
}

static void begin_step(Feed *feed, MqTime written)
{
    end_step(feed);
    feed->place.step++;
    feed->place.written = written;
    mq_engine_advance(feed->engine, written);
    mq_vec_each (table, &feed->engine->tables)
        if (keeps_time_by_rows(*table))
            advance_to_step(feed, *table);
}

static void take_write(Feed *feed, const MqRecord *record)
{
    MqTable *table = feed->table;

    if (record->type == MQ_RECORD_FIX && table->history && !table->load) {
        gather(feed, &record->fix);
        return;
    }
    if (table->history)
        replay_history(feed);
    else
        replay_before_anchors_change(feed);

    if (record->type == MQ_RECORD_FIX)
        mq_table_put(table, &record->fix);
    else if (record->type == MQ_RECORD_DELETE)
        mq_table_delete(table, record->fix.id);
    else if (record->type == MQ_RECORD_TRUNCATE && feed->in_shard)
        cmq_shard_truncate(table, feed->place.shard);
    else if (record->type == MQ_RECORD_TRUNCATE)
        mq_table_truncate(table);
    else if (record->type == MQ_RECORD_LOAD_BEGIN)
        mq_table_begin_load(table, record->load);
    else if (record->type == MQ_RECORD_LOAD_END)
        mq_table_end_load(table);
    feed->in_step = true;
}

static void take_shard_write(Feed *feed, MqRecord *record)
{
    static MqAccount account;
    static MqBuffer values = {.account = &account};

    if (feed->parks && record->type != MQ_RECORD_LOAD_BEGIN && record->type != MQ_RECORD_LOAD_END) {
        cmq_park(feed->place, record);
        return;
    }
    if (record->type == MQ_RECORD_FIX) {
        values.size = 0;
        mq_put(&values, record->fix.values.data, record->fix.values.size);
        cmq_shard_tag(&values, feed->table->id, feed->place.shard);
        record->fix.values = mq_buffer_bytes(&values);
    }
    take_write(feed, record);
}

static void turn_to(Feed *feed, const MqRecord *record)
{
    feed->in_shard = record->type == MQ_RECORD_SHARD;
    if (feed->in_shard) {
        feed->place.shard = record->id;
        feed->parks = !cmq_holds_shard(feed->place.table, record->id);
    } else {
        feed->place.table = record->id;
        feed->table = mq_engine_table(feed->engine, record->id);
    }
}

static void take_changes(const MqRecord *record)
{
    CmqQuery *query = cmq_runtime_query(record->id);

    if (query && query->side == CMQ_ON_COORDINATOR)
        cmq_gather_take(query, record->text);
}

static void take_command(Feed *feed, const MqRecord *record)
{
    replay_history(feed);
    end_step(feed);
    if (record->type == MQ_RECORD_ADVANCE && feed->table && feed->table->data_clock) {
        mq_table_advance(feed->table, record->time);
    } else if (record->type == MQ_RECORD_ORDER) {
        mq_engine_advance(feed->engine, feed->engine->now);
        mq_engine_catch_up(feed->engine);
        cmq_runtime_obey(record->text);
    }
}

void cmq_feed_transaction(CmqCursor *cursor, bool behind)
{
    Feed feed = {.cursor = cursor, .engine = cmq_runtime.engine, .behind = behind};

    /* An order is written under table 0, so no pointer outlives a table that it drops. */
    for (MqRecord record; cmq_cursor_next(cursor, &record);) {
        if (record.type == MQ_RECORD_STEP)
            begin_step(&feed, record.time);
        else if (record.type == MQ_RECORD_TABLE || record.type == MQ_RECORD_SHARD)
            turn_to(&feed, &record);
        else if (record.type == MQ_RECORD_CHANGES)
            take_changes(&record);
        else if (record.type == MQ_RECORD_ORDER || record.type == MQ_RECORD_ADVANCE)
            take_command(&feed, &record);
        else if (feed.table && feed.in_shard)
            take_shard_write(&feed, &record);
        else if (feed.table)
            take_write(&feed, &record);
    }
    replay_history(&feed);
    end_step(&feed);
    cmq_park_end();
    cmq_cursor_free(cursor);
}
