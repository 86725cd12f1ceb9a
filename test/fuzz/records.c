/* Queue records, read and then carried out. The first byte chooses the tables and queries. */
#include "support/world.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    MqReader in = mq_reader((MqBytes){(const char *)data, size});
    uint8_t options = mq_get_u8(&in);
    MqEngine *engine = world_new(options);

    world_watch(engine, options, NULL);
    world_feed(engine, mq_get(&in, in.end - in.at));
    world_finish(engine, options);
    return 0;
}
