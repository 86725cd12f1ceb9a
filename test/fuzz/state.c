/* Stored state: the settings, then that of each table, then that of the queries, which must run. */
#include "support/world.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    MqReader in = mq_reader((MqBytes){(const char *)data, size});
    MqEngine *engine = world_new(mq_get_u8(&in));
    bool sound = true;

    mq_vec_each (table, &engine->tables)
        sound = sound && mq_table_restore(*table, mq_get_bytes(&in));
    if (!sound) {
        mq_engine_free(engine);
        return 0;
    }

    MqBuffer records = world_records();
    world_watch(engine, mq_get(&in, in.end - in.at));
    world_feed(engine, mq_buffer_bytes(&records));
    mq_buffer_free(&records);
    world_finish(engine);
    return 0;
}
