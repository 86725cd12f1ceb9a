/* Writes well-formed inputs for the fuzzers to start from, into the current directory. */
#include <geos_c.h>
#include <stdio.h>

#include "device/wire.h"
#include "engine/core/record.h"
#include "world.h"

static const char *const shapes[] = {
    "POINT(1 1)",
    "LINESTRING(0 0, 2 2, 4 0)",
    "POLYGON((0 0, 9 0, 9 9, 0 9, 0 0), (1 1, 2 1, 2 2, 1 1))",
    "POLYGON((179 80, -60 80, 60 80, 179 80))",
    "MULTIPOLYGON(((0 0, 1 0, 1 1, 0 0)), ((2 2, 3 2, 3 3, 2 2)))",
    "GEOMETRYCOLLECTION(MULTIPOINT(0 0, 1 2), LINESTRING(0 1, 3 1), POLYGON((0 0, 3 0, 3 3, 0 0)))",
};

static MqAccount account;

static void write_seed(const char *fuzzer, MqBytes bytes)
{
    static int count;
    char name[64];

    (void)snprintf(name, sizeof name, "%s/seed-%d", fuzzer, count++);
    FILE *file = fopen(name, "wb");
    CHECK(file && fwrite(bytes.data, 1, bytes.size, file) == bytes.size && fclose(file) == 0);
}

static void append(void *out, MqBytes piece)
{
    mq_put(out, piece.data, piece.size);
}

static void write_state(const MqEngine *engine, uint8_t options)
{
    MqBuffer seed = {.account = &account}, state = seed;
    MqSink sink = {append, &state, {.account = &account}};

    mq_put_u8(&seed, options);
    mq_vec_each (table, &engine->tables) {
        mq_table_save(*table, true, &sink);
        mq_put_bytes(&seed, mq_buffer_bytes(&state));
        state.size = 0;
    }
    mq_vec_each (query, &engine->queries) {
        if (!*query)
            continue;
        mq_query_save(*query, true, &sink);
        mq_put_bytes(&seed, mq_buffer_bytes(&state));
        state.size = 0;
        write_seed("changes", mq_buffer_bytes(&(*query)->output));
    }
    write_seed("state", mq_buffer_bytes(&seed));
    mq_buffer_free(&seed);
    mq_buffer_free(&state);
    mq_buffer_free(&sink.piece);
}

static void write_seeds(uint8_t options, MqBytes wkb)
{
    MqBuffer records = world_records(options, 0), seed = {.account = &account};
    MqEngine *engine = world_new(options);

    for (int id = WORLD_OBJECTS; id <= WORLD_ANCHORS; id++) {
        mq_record_write(&records, &(MqRecord){.type = MQ_RECORD_TABLE, .id = id});
        mq_fix_write(
            &records,
            &(MqFix){
                .id = {"d", 1}, .has_id = true, .has_time = true, .form = MQ_FORM_WKB, .wkb = wkb});
    }
    mq_put_u8(&seed, options);
    mq_put(&seed, records.data, records.size);
    write_seed("records", mq_buffer_bytes(&seed));

    world_watch(engine, options, NULL);
    world_feed(engine, mq_buffer_bytes(&records));
    write_state(engine, options);
    world_finish(engine, options);
    mq_buffer_free(&records);
    mq_buffer_free(&seed);
}

int main(void)
{
    GEOSContextHandle_t geos = GEOS_init_r();

    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) {
        GEOSGeometry *geometry = GEOSGeomFromWKT_r(geos, shapes[i]);
        size_t size;
        unsigned char *wkb = GEOSGeomToWKB_buf_r(geos, geometry, &size);

        write_seed("wkb", (MqBytes){(char *)wkb, size});
        for (uint8_t options = i; options < 16 * WORLD_SCENES; options += options < 16 ? 3 : 11)
            write_seeds(options, (MqBytes){(char *)wkb, size});
        GEOSFree_r(geos, wkb);
        GEOSGeom_destroy_r(geos, geometry);
    }
    GEOS_finish_r(geos);
    for (int form = 0; form < CMQ_FORM_COUNT; form++)
        write_seed("payload", (MqBytes){(char[96]){CMQ_WIRE_VERSION, (char)form}, 96});
    return 0;
}
