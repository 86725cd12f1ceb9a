/*
 * Tells a device when it must report its position to continuous_mq. C99, with no heap and no
 * library. README.md beside this file gives the format of a payload.
 *
 *     static CmqDevice device;
 *
 *     on a payload:   cmq_device_take(&device, payload, size);
 *     on a position:  if (cmq_device_must_report(&device, lon, lat, now)) send(lon, lat, now);
 */
#ifndef CMQ_DEVICE_H
#define CMQ_DEVICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The largest payload that the device can hold. At least cmq.guide()'s max_payload. */
#ifndef CMQ_DEVICE_CAPACITY
#define CMQ_DEVICE_CAPACITY 1500
#endif

/* The fields are private. Zeroed, a device has no guidance, and reports once a second. */
typedef struct CmqDevice {
    double reported_x, reported_y;
    int64_t reported_at, issued_at;
    uint32_t seq, min_interval;
    uint16_t size; /* 0 with no guidance */
    bool has_reported;
    bool unchecked; /* the guidance has yet to be compared with the last report */
    bool spent;     /* the server has heard of a position that the guidance was not made for */
    bool owes;      /* one report, wherever it is */
    uint8_t payload[CMQ_DEVICE_CAPACITY];
} CmqDevice;

typedef enum CmqTaken {
    CMQ_TAKEN,
    CMQ_STALE,   /* older than one already taken: the device reports */
    CMQ_UNUSABLE /* cut short, corrupt, too large or unknown: it reports until it gets another */
} CmqTaken;

/* Takes the `payload` of a row of the mailbox, and copies it. Taking one twice does no harm. */
CmqTaken cmq_device_take(CmqDevice *device, const void *payload, size_t size);

/*
 * Call this with each position, at least once every min_interval. If it returns true, send exactly
 * that position. `x` and `y` are in the table's coordinates; `now` is Unix time in milliseconds.
 */
bool cmq_device_must_report(CmqDevice *device, double x, double y, int64_t now);

/* Whether it keeps reporting for want of guidance. Told so, a gateway sends the latest again. */
bool cmq_device_is_waiting(const CmqDevice *device);

#ifdef __cplusplus
}
#endif

#endif
