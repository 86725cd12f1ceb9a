/* Carries reports to the table `vehicles`, and the rows of its mailbox to the devices. */
#ifndef GATEWAY_H
#define GATEWAY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct Gateway Gateway;

typedef struct Report {
    double lon, lat;
    int64_t at;   /* Unix milliseconds, like every time here */
    bool waiting; /* cmq_device_is_waiting(), as it was before this report */
} Report;

/* Sends a payload. The device acknowledges `seq` when it has it. */
typedef void GatewaySend(int device, int64_t seq, const void *payload, size_t size);

/* Devices are numbered from 0. A payload is sent again each `patience` until it is acknowledged. */
Gateway *gateway_new(const char *conninfo, int devices, int64_t patience, GatewaySend *send);
void gateway_free(Gateway *gateway);

void gateway_take_report(Gateway *gateway, int device, Report report);
void gateway_take_acknowledgement(Gateway *gateway, int device, int64_t seq);

/* Does what is due, and then waits up to so many milliseconds for a notification. */
void gateway_work(Gateway *gateway, int64_t now, int wait);

/* Whether the server has dealt with every report, awaits no answer and has nothing more to say. */
bool gateway_is_settled(Gateway *gateway);

/* Whether the device has acknowledged its latest payload. */
bool gateway_has_reached(const Gateway *gateway, int device);

#endif
