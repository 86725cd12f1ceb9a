/* The table of device protocols. Add to its end: a protocol's place in it is stored. */
#include "engine/guide/protocol.h"

extern const MqProtocol mq_interval_protocol;
extern const MqProtocol mq_circle_protocol;
extern const MqProtocol mq_rectangle_protocol;
extern const MqProtocol mq_adaptive_protocol;
extern const MqProtocol mq_grid_protocol;
extern const MqProtocol mq_fences_protocol;
extern const MqProtocol mq_road_protocol;

static const MqProtocol *const protocols[] = {
    &mq_interval_protocol, &mq_circle_protocol, &mq_rectangle_protocol, &mq_adaptive_protocol,
    &mq_grid_protocol,     &mq_fences_protocol, &mq_road_protocol,
};

const MqProtocol *mq_protocol(unsigned number)
{
    return number < sizeof protocols / sizeof(const MqProtocol *) ? protocols[number] : NULL;
}

int mq_protocol_number(const char *name)
{
    for (int number = 0; mq_protocol(number); number++)
        if (strcmp(mq_protocol(number)->name, name) == 0)
            return number;
    return -1;
}
