/* Writing and reading byte strings. Numbers are little-endian, so stored data can change machine.
 */
#ifndef MQ_BYTES_H
#define MQ_BYTES_H

#include <string.h>

#include "engine/base/mem.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "big-endian machines are not supported"
#endif

typedef struct MqBytes {
    const char *data;
    size_t size;
} MqBytes;

typedef struct MqBuffer {
    MqAccount *account;
    char *data;
    size_t size, capacity;
} MqBuffer;

/* Reading past the end gives zeroes and sets `broken`, so a caller checks once a record. */
typedef struct MqReader {
    const char *at, *end;
    bool broken;
} MqReader;

/* Takes stored state a piece at a time. A piece holds whole records. */
typedef struct MqSink {
    void (*write)(void *context, MqBytes piece);
    void *context;
    MqBuffer piece;
} MqSink;

/* The size at which a piece is cut, so that it fits a row of one database page. */
#define MQ_PIECE_SIZE 7900

void mq_buffer_grow(MqBuffer *buffer, size_t more);
void mq_buffer_clear(MqBuffer *buffer);
void mq_buffer_free(MqBuffer *buffer);
void mq_sink_flush(MqSink *sink);

/* Call after each record. */
static inline void mq_sink_mark(MqSink *sink)
{
    if (sink->piece.size >= MQ_PIECE_SIZE)
        mq_sink_flush(sink);
}

static inline MqBytes mq_buffer_bytes(const MqBuffer *buffer)
{
    return (MqBytes){buffer->data, buffer->size};
}

static inline int mq_bytes_compare(MqBytes a, MqBytes b)
{
    size_t common = a.size < b.size ? a.size : b.size;
    int order = common > 0 ? memcmp(a.data, b.data, common) : 0;
    return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

static inline bool mq_bytes_equal(MqBytes a, MqBytes b)
{
    if (a.size == 8 && b.size == 8)
        return memcmp(a.data, b.data, 8) == 0;
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

static inline void mq_put(MqBuffer *buffer, const void *data, size_t size)
{
    if (size == 0)
        return;
    if (buffer->capacity - buffer->size < size)
        mq_buffer_grow(buffer, size);
    memcpy(buffer->data + buffer->size, data, size);
    buffer->size += size;
}

static inline MqReader mq_reader(MqBytes bytes)
{
    return (MqReader){bytes.data, bytes.size > 0 ? bytes.data + bytes.size : bytes.data, false};
}

static inline bool mq_reader_more(const MqReader *reader)
{
    return reader->at != reader->end;
}

static inline MqBytes mq_get(MqReader *reader, size_t size)
{
    MqBytes bytes = {reader->at, size};

    if ((size_t)(reader->end - reader->at) < size) {
        *reader = (MqReader){reader->end, reader->end, true};
        return (MqBytes){NULL, 0};
    }
    if (size > 0)
        reader->at += size;
    return bytes;
}

#define MQ_NUMBER_CODEC(name, type)                                                                \
    static inline void mq_put_##name(MqBuffer *buffer, type value)                                 \
    {                                                                                              \
        mq_put(buffer, &value, sizeof value);                                                      \
    }                                                                                              \
    static inline type mq_get_##name(MqReader *reader)                                             \
    {                                                                                              \
        type value = 0;                                                                            \
        MqBytes bytes = mq_get(reader, sizeof value);                                              \
        if (bytes.size > 0)                                                                        \
            memcpy(&value, bytes.data, sizeof value);                                              \
        return value;                                                                              \
    }

MQ_NUMBER_CODEC(u8, uint8_t)
MQ_NUMBER_CODEC(u32, uint32_t)
MQ_NUMBER_CODEC(i64, int64_t)
MQ_NUMBER_CODEC(f64, double)

/* A stored counter, which must have room to go on counting. */
static inline int64_t mq_get_count(MqReader *reader)
{
    int64_t count = mq_get_i64(reader);

    reader->broken |= count < 0 || count > INT64_MAX / 2;
    return count;
}

/* A string with its length: one byte, or 255 and four more. */
static inline void mq_put_bytes(MqBuffer *buffer, MqBytes bytes)
{
    mq_put_u8(buffer, bytes.size < 255 ? (uint8_t)bytes.size : 255);
    if (bytes.size >= 255)
        mq_put_u32(buffer, (uint32_t)bytes.size);
    if (bytes.size == 8)
        mq_put(buffer, bytes.data, 8); /* an integer id: a constant size spares the call */
    else
        mq_put(buffer, bytes.data, bytes.size);
}

static inline MqBytes mq_get_bytes(MqReader *reader)
{
    size_t size = mq_get_u8(reader);
    return mq_get(reader, size < 255 ? size : mq_get_u32(reader));
}

/* An integer id is stored so that its bytes sort as the numbers do. */
static inline uint64_t mq_id_from_integer(int64_t value)
{
    return __builtin_bswap64((uint64_t)value ^ (UINT64_C(1) << 63));
}

static inline int64_t mq_id_to_integer(MqBytes id)
{
    MqReader reader = mq_reader(id);
    return (int64_t)(__builtin_bswap64((uint64_t)mq_get_i64(&reader)) ^ (UINT64_C(1) << 63));
}

#endif
