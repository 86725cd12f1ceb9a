#include "engine/base/bytes.h"

/* The most that an emptied buffer keeps. */
#define KEPT_CAPACITY ((size_t)256 * 1024)

void mq_buffer_grow(MqBuffer *buffer, size_t more)
{
    size_t capacity = (buffer->size + more) / 2 * 3 + 32;

    buffer->data = mq_resize(buffer->account, buffer->data, capacity);
    buffer->capacity = capacity;
}

void mq_buffer_clear(MqBuffer *buffer)
{
    if (buffer->capacity > KEPT_CAPACITY)
        mq_buffer_free(buffer);
    buffer->size = 0;
}

void mq_buffer_free(MqBuffer *buffer)
{
    mq_free(buffer->data);
    *buffer = (MqBuffer){.account = buffer->account};
}

void mq_sink_flush(MqSink *sink)
{
    if (sink->piece.size > 0)
        sink->write(sink->context, mq_buffer_bytes(&sink->piece));
    mq_buffer_clear(&sink->piece);
}
