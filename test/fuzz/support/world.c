#include "world.h"

#include "engine/core/record.h"

#define SETTINGS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define QUERY(kind, ...) SETTINGS("kind", kind, "objects", "1", "anchors", "2", __VA_ARGS__)

static const MqSettings queries[] = {
    QUERY("within", "crossings", "true", "dwell", "5"),
    QUERY("near", "distance", "2", "margin", "1", "debounce", "2", "filter", "any"),
    QUERY("nearest", "k", "2"),
    QUERY("surrounders", "object_radius", "0.25", "max_distance", "1000"),
};

static MqAccount account;

static void ignore(const MqTable *table, MqBytes id, const char *reason)
{
}

static bool passes(MqQuery *query, MqSide side, MqBytes id, MqBytes values)
{
    return values.size % 2 == 0;
}

MqEngine *world_new(uint8_t options)
{
    MqEngine *engine = mq_engine_new((MqHost){.reject = ignore, .passes = passes});

    for (int id = WORLD_OBJECTS; id <= WORLD_ANCHORS; id++)
        mq_table_new(engine, id,
                     SETTINGS("history", options & 1 && id == WORLD_OBJECTS ? "true" : "false",
                              "timed", options & 3 ? "true" : "false", "clock",
                              options & 2 ? "data" : "server", "expire_after", "100",
                              "max_clock_skew", "600", options & 4 ? "max_speed" : "unused", "1000",
                              options & 8 ? "axis" : NULL, "6378137", "flattening", "0.00335281"));
    return engine;
}

void world_watch(MqEngine *engine, MqBytes state)
{
    for (size_t i = 0; i < sizeof queries / sizeof *queries; i++) {
        MqQuery *query = mq_query_new(engine, 10 + (int32_t)i, queries[i], NULL, state.size > 0);
        if (mq_query_restore(query, state))
            mq_query_start(query, state.size > 0 ? MQ_CAUSE_NONE : MQ_CAUSE_INITIAL);
        else
            mq_query_free(query);
    }
    mq_engine_settle(engine);
}

static void take_write(MqTable *table, const MqRecord *record)
{
    if (record->type == MQ_RECORD_FIX)
        mq_table_put(table, &record->fix);
    else if (record->type == MQ_RECORD_DELETE)
        mq_table_delete(table, record->fix.id);
    else if (record->type == MQ_RECORD_TRUNCATE)
        mq_table_truncate(table);
    else if (record->type == MQ_RECORD_LOAD_BEGIN)
        mq_table_begin_load(table, record->load);
    else if (record->type == MQ_RECORD_LOAD_END)
        mq_table_end_load(table);
}

void world_feed(MqEngine *engine, MqBytes records)
{
    MqReader in = mq_reader(records);
    MqTable *table = NULL;

    for (MqRecord record; mq_record_read(&in, &record);) {
        if (record.type == MQ_RECORD_STEP || record.type == MQ_RECORD_ADVANCE)
            mq_engine_step(engine, record.time & 1);
        if (record.type == MQ_RECORD_STEP)
            mq_engine_advance(engine, record.time);
        else if (record.type == MQ_RECORD_TABLE)
            table = mq_engine_table(engine, record.id);
        else if (record.type == MQ_RECORD_ADVANCE && table && table->data_clock)
            mq_table_advance(table, record.time);
        else if (table)
            take_write(table, &record);
    }
    mq_engine_step(engine, false);
    mq_engine_settle(engine);
}

MqBuffer world_records(void)
{
    MqBuffer out = {.account = &account};

    for (int step = 0; step < 3; step++) {
        MqTime time = step * MQ_SECOND * 3;
        mq_record_write(&out, &(MqRecord){.type = MQ_RECORD_STEP, .time = time});
        mq_record_write(
            &out, &(MqRecord){.type = MQ_RECORD_TABLE, .id = step ? WORLD_OBJECTS : WORLD_ANCHORS});
        for (int i = 0; i < 3; i++)
            mq_fix_write(&out, &(MqFix){.id = {&"abc"[i], 1},
                                        .point = {i * step, i},
                                        .time = time,
                                        .form = MQ_FORM_POINT,
                                        .has_id = true,
                                        .has_time = true});
    }
    return out;
}

static void restore_piece(void *table, MqBytes piece)
{
    CHECK(mq_table_restore(table, piece));
}

void world_finish(MqEngine *engine)
{
    MqEngine *copy = world_new(0);

    mq_vec_each (table, &engine->tables) {
        MqSink sink = {restore_piece, mq_engine_table(copy, (*table)->id), {.account = &account}};
        mq_table_save(*table, true, &sink);
        CHECK(((MqTable *)sink.context)->present_count == (*table)->present_count);
        mq_buffer_free(&sink.piece);
    }
    mq_vec_each (query, &engine->queries) {
        MqReader in = mq_reader(*query ? mq_buffer_bytes(&(*query)->output) : (MqBytes){0});
        for (MqRow row; mq_row_read(&in, &row);)
            continue;
        CHECK(!in.broken);
    }
    mq_engine_free(copy);
    mq_engine_free(engine);
}
