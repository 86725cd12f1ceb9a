/* Queue records, read and then carried out. The first byte chooses the tables' settings. */
#include "support/world.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    MqReader in = mq_reader((MqBytes){(const char *)data, size});
    MqEngine *engine = world_new(mq_get_u8(&in));

    world_watch(engine, (MqBytes){0});
    world_feed(engine, mq_get(&in, in.end - in.at));
    world_finish(engine);
    return 0;
}
