/* Stored state: the settings, then that of each table, then that of each query, which must run. */
#include "support/world.h"

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t most);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t most, unsigned seed);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    MqReader in = mq_reader((MqBytes){(const char *)data, size});
    uint8_t options = mq_get_u8(&in);
    MqEngine *engine = world_new(options);
    bool sound = true;

    engine->now = (WORLD_STEPS - 1) * WORLD_PAUSE;
    mq_vec_each (table, &engine->tables)
        sound = sound && mq_table_restore(*table, mq_get_bytes(&in));
    if (!sound || !world_watch(engine, options, &in)) {
        mq_engine_free(engine);
        return 0;
    }

    MqBuffer records = world_records(options, WORLD_STEPS);
    world_feed(engine, mq_buffer_bytes(&records));
    mq_buffer_free(&records);
    world_finish(engine, options);
    return 0;
}

/* A change of length breaks every frame around it, so most mutations plant an extreme number. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t most, unsigned seed)
{
    static const double doubles[] = {NAN, INFINITY, -INFINITY, 1e300, -1e300, 1e15, 1e-300, -1, 0};
    static const float floats[] = {NAN, INFINITY, 1e38F, 1e-38F, -1, 0};
    static const int64_t times[] = {INT64_MIN, INT64_MIN + 1, INT64_MAX - 1, INT64_MAX};
    size_t pick = seed / 4 % 36;

    if (seed % 4 == 0 || size <= sizeof *doubles)
        return LLVMFuzzerMutate(data, size, most);

    uint8_t *at = data + 1 + seed / 144 % (size - sizeof *doubles);
    if (seed % 4 == 1)
        memcpy(at, &doubles[pick % 9], sizeof *doubles);
    else if (seed % 4 == 2)
        memcpy(at, &floats[pick % 6], sizeof *floats);
    else
        memcpy(at, &times[pick % 4], sizeof *times);
    return size;
}
