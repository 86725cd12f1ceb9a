#include "wire.h"

uint64_t cmq_read_uint(CmqReader *reader, int bytes)
{
    uint64_t value = 0;

    if (reader->end - reader->at < bytes) {
        reader->at = reader->end;
        reader->broken = true;
        return 0;
    }
    for (int i = 0; i < bytes; i++)
        value |= (uint64_t)*reader->at++ << (8 * i);
    return value;
}

double cmq_read_f32(CmqReader *reader)
{
    union {
        uint32_t bits;
        float value;
    } number = {(uint32_t)cmq_read_uint(reader, 4)};

    return number.value;
}

/* Does not compile where a double is not 64 bits wide. */
typedef char DoubleIsWide[sizeof(double) == sizeof(uint64_t) ? 1 : -1];

double cmq_read_f64(CmqReader *reader)
{
    union {
        uint64_t bits;
        double value;
    } number = {cmq_read_uint(reader, 8)};

    return number.value;
}

uint64_t cmq_read_varint(CmqReader *reader)
{
    uint64_t value = 0;

    for (int shift = 0; shift < 56; shift += 7) {
        uint64_t byte = cmq_read_uint(reader, 1);
        value |= (byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
    reader->broken = true;
    return 0;
}

int64_t cmq_read_signed(CmqReader *reader)
{
    uint64_t folded = cmq_read_varint(reader);
    return folded & 1 ? -(int64_t)(folded >> 1) - 1 : (int64_t)(folded >> 1);
}

/* Four bits at a time, which needs a table of 64 bytes and not 1,024. */
uint32_t cmq_crc32(const uint8_t *bytes, size_t size)
{
    static const uint32_t table[16] = {0x00000000, 0x1db71064, 0x3b6e20c8, 0x26d930ac,
                                       0x76dc4190, 0x6b6b51f4, 0x4db26158, 0x5005713c,
                                       0xedb88320, 0xf00f9344, 0xd6d6a3e8, 0xcb61b38c,
                                       0x9b64c2b0, 0x86d3d2d4, 0xa00ae278, 0xbdbdf21c};
    uint32_t crc = UINT32_MAX;

    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        crc = table[crc & 15] ^ (crc >> 4);
        crc = table[crc & 15] ^ (crc >> 4);
    }
    return ~crc;
}
