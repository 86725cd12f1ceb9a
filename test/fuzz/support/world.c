#include "world.h"

#include "engine/core/record.h"
#include "engine/guide/guide.h"

#define SETTINGS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define QUERY(kind, ...) SETTINGS("kind", kind, "objects", "1", "anchors", "2", __VA_ARGS__)

#define GUIDE(...)                                                                                 \
    SETTINGS("kind", "guide", "objects", "1", "speed_bound", "1", "max_radius", "1000", __VA_ARGS__)
#define GUIDED(...)                                                                                \
    {                                                                                              \
        .queries = {                                                                               \
            GUIDE(__VA_ARGS__),                                                                    \
            QUERY("near", "distance", "2", "margin", "1"),                                         \
            QUERY("nearest", "k", "2")                                                             \
        }                                                                                          \
    }
#define PREDICTED                                                                                  \
    {                                                                                              \
        GUIDE("protocol", "road"), QUERY("near", "distance", "2", "dwell", "5", "forecast", "10")  \
    }

#define FIRST_QUERY 10

enum {
    SPEED_KEY = 1,
    HEADING_KEY,
    ROUTE_KEY,
    SOURCE_KEY = 1,
    TARGET_KEY
};

typedef struct Scene {
    bool on_roads, predicts;
    MqSettings queries[4]; /* a guide comes first, as in the worker */
} Scene;

static const Scene scenes[WORLD_SCENES] = {
    {.queries = {QUERY("within", "crossings", "true", "dwell", "5"),
                 QUERY("near", "distance", "2", "margin", "1", "debounce", "2", "filter", "any"),
                 QUERY("nearest", "k", "2"),
                 QUERY("surrounders", "object_radius", "0.25", "max_distance", "1000")}},
    GUIDED("protocol", "interval", "acceleration_bound", "1"),
    GUIDED("protocol", "circle", "confirm", "true"),
    GUIDED("protocol", "rectangle", "delay", "1"),
    GUIDED("protocol", "adaptive"),
    GUIDED("protocol", "grid", "level", "2"),
    {.queries = {GUIDE("max_payload", "200"), QUERY("near", "distance", "2"),
                 QUERY("within", "margin", "1")}},
    {.on_roads = true,
     .queries = {QUERY("near", "distance", "9", "along", "streets", "debounce", "2"),
                 QUERY("nearest", "k", "2", "along", "streets")}},
    {.predicts = true, .queries = PREDICTED},
    {.on_roads = true, .predicts = true, .queries = PREDICTED},
};

static MqAccount account;

static void ignore(const MqTable *table, MqBytes id, const char *reason)
{
}

static bool passes(MqQuery *query, MqSide side, MqBytes id, MqBytes values)
{
    return values.size % 2 == 0;
}

static const Scene *scene_of(uint8_t options)
{
    return &scenes[options / 16 % WORLD_SCENES];
}

/* In the plane, the settings end here. */
#define SPACE(options) (options) & 8 ? "axis" : NULL, "6378137", "flattening", "0.00335281"

static void add_table(MqEngine *engine, int id, uint8_t options)
{
    const Scene *scene = scene_of(options);
    bool objects = id == WORLD_OBJECTS;

    mq_table_new(engine, id,
                 SETTINGS("history", options & 1 && objects ? "true" : "false", "timed",
                          options & 3 ? "true" : "false", "clock", options & 2 ? "data" : "server",
                          "expire_after", "100", "max_clock_skew", "600",
                          options & 4 ? "max_speed" : "unused", "1000", "network_id",
                          scene->on_roads && objects ? "3" : "0", "predict",
                          scene->predicts && objects ? "true" : "false", "speed_key", "1",
                          "heading_key", "2", "route_key", "3", SPACE(options)));
}

MqEngine *world_new(uint8_t options)
{
    MqEngine *engine = mq_engine_new((MqHost){.reject = ignore, .passes = passes});

    add_table(engine, WORLD_OBJECTS, options);
    add_table(engine, WORLD_ANCHORS, options);
    if (scene_of(options)->on_roads)
        mq_table_new(
            engine, WORLD_EDGES,
            SETTINGS("edges", "only", "source_key", "1", "target_key", "2", SPACE(options)));
    return engine;
}

bool world_watch(MqEngine *engine, uint8_t options, MqReader *states)
{
    const MqSettings *queries = scene_of(options)->queries;

    for (int32_t i = 0; i < 4 && queries[i]; i++) {
        MqQuery *query = mq_query_new(engine, FIRST_QUERY + i, queries[i], NULL, states != NULL);
        CHECK(query && !query->failure);
        if (states && !mq_query_restore(query, mq_get_bytes(states)))
            return false;
        mq_query_start(query, states ? MQ_CAUSE_NONE : MQ_CAUSE_INITIAL);
    }
    mq_engine_settle(engine);
    return true;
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

static void put_value(MqBuffer *values, uint32_t key, const void *data, size_t size)
{
    mq_values_put(values, key, (MqBytes){data, size});
}

/* Edges 0 and 1 run end to end along the x axis. */
static void write_edges(MqBuffer *out, double unit)
{
    mq_record_write(out, &(MqRecord){.type = MQ_RECORD_TABLE, .id = WORLD_EDGES});
    for (int64_t i = 0; i < 2; i++) {
        MqBuffer values = {.account = &account}, wkb = values;
        uint64_t id = mq_id_from_integer(i);
        put_value(&values, SOURCE_KEY, &i, sizeof i);
        put_value(&values, TARGET_KEY, &(int64_t){i + 1}, sizeof i);
        mq_put(&wkb, "\1\2\0\0\0\2\0\0", 9);
        mq_put(&wkb, (MqPoint[]){{(double)i * 20 * unit, 0}, {(double)(i + 1) * 20 * unit, 0}},
               2 * sizeof(MqPoint));
        mq_fix_write(out, &(MqFix){.id = {(char *)&id, sizeof id},
                                   .values = mq_buffer_bytes(&values),
                                   .wkb = mq_buffer_bytes(&wkb),
                                   .form = MQ_FORM_WKB,
                                   .has_id = true});
        mq_buffer_free(&values);
        mq_buffer_free(&wkb);
    }
}

static void write_points(MqBuffer *out, int step, double unit)
{
    MqBuffer values = {.account = &account};

    put_value(&values, SPEED_KEY, &(double){1}, sizeof(double));
    put_value(&values, HEADING_KEY, &(double){90}, sizeof(double));
    put_value(&values, ROUTE_KEY, (int64_t[]){0, 1}, 2 * sizeof(int64_t));
    for (int i = 0; i < 3; i++)
        mq_fix_write(out,
                     &(MqFix){.id = {&"abc"[i], 1},
                              .values = i == 1 ? mq_buffer_bytes(&values) : (MqBytes){0},
                              .point = {(i * i * 9 + step * (step % 3 ? i : 2)) * unit, i * unit},
                              .time = step * WORLD_PAUSE,
                              .form = MQ_FORM_POINT,
                              .has_id = true,
                              .has_time = true});
    mq_buffer_free(&values);
}

MqBuffer world_records(uint8_t options, int first)
{
    MqBuffer out = {.account = &account};
    double unit = options & 8 ? 1e-5 : 1;

    for (int step = first; step < first + WORLD_STEPS; step++) {
        mq_record_write(&out, &(MqRecord){.type = MQ_RECORD_STEP, .time = step * WORLD_PAUSE});
        if (step == 0 && scene_of(options)->on_roads)
            write_edges(&out, unit);
        mq_record_write(&out, &(MqRecord){.type = MQ_RECORD_TABLE,
                                          .id = step % 3 ? WORLD_OBJECTS : WORLD_ANCHORS});
        write_points(&out, step, unit);
    }
    return out;
}

static void restore_piece(void *table, MqBytes piece)
{
    CHECK(mq_table_restore(table, piece));
}

static void restore_query_piece(void *query, MqBytes piece)
{
    CHECK(mq_query_restore(query, piece));
}

static void copy_query(MqQuery *query, MqEngine *copy, uint8_t options)
{
    MqSettings settings = scene_of(options)->queries[query->id - FIRST_QUERY];
    MqSink sink = {restore_query_piece,
                   mq_query_new(copy, query->id, settings, NULL, true),
                   {.account = &account}};

    mq_query_save(query, false, &sink);
    mq_buffer_free(&sink.piece);
}

static void read_output(const MqQuery *query)
{
    MqReader in = mq_reader(mq_buffer_bytes(&query->output));
    MqLetter letter;
    MqRow row;

    while (query == query->objects->guide ? mq_letter_read(&in, &letter) : mq_row_read(&in, &row))
        continue;
    CHECK(!in.broken);
}

void world_finish(MqEngine *engine, uint8_t options)
{
    MqEngine *copy = world_new(options);

    mq_vec_each (table, &engine->tables) {
        MqSink sink = {restore_piece, mq_engine_table(copy, (*table)->id), {.account = &account}};
        mq_table_save(*table, true, &sink);
        CHECK(((MqTable *)sink.context)->present_count == (*table)->present_count);
        mq_buffer_free(&sink.piece);
    }
    mq_vec_each (query, &engine->queries) {
        if (!*query)
            continue;
        read_output(*query);
        copy_query(*query, copy, options);
    }
    mq_engine_free(copy);
    mq_engine_free(engine);
}
