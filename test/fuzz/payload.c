/* Device payloads. The input is given a right checksum, or none would get past the envelope. */
#include "device/cmq_device.h"
#include "device/wire.h"
#include "support/world.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const double places[][2] = {{0, 0}, {1e-3, -1e-3}, {10, 50}, {-180, 90}, {1e15, -1e15}};
    uint8_t *payload = malloc(size + CMQ_CHECK_SIZE);
    uint32_t check = cmq_crc32(data, size);
    CmqDevice device = {0};

    CHECK(payload);
    memcpy(payload, data, size);
    memcpy(payload + size, &check, CMQ_CHECK_SIZE);

    /* The clock goes by the payload's own time of issue. */
    CmqReader head = {data, data + size, false};
    cmq_read_uint(&head, 6);
    int64_t now = (int64_t)cmq_read_uint(&head, 6);

    for (size_t i = 0; i < sizeof places / sizeof *places; i++, now += 1500) {
        CmqTaken taken = cmq_device_take(&device, payload, size + CMQ_CHECK_SIZE);
        bool reports = cmq_device_must_report(&device, places[i][0], places[i][1], now);
        CHECK(taken != CMQ_UNUSABLE || reports);
    }
    free(payload);
    return 0;
}
