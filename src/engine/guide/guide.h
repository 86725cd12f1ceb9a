/*
 * A guide as its host sees it: a query of kind "guide" on the objects' table, whose output is
 * letters for the devices. README.md beside this file says why it is right.
 *
 * Settings: protocol, speed_bound, acceleration_bound, delay, min_interval, max_interval,
 * probe_timeout, max_radius, max_payload, confirm, spares, cell_size, level and table_memory; and
 * `epoch`, the Unix time of the host's time 0.
 */
#ifndef MQ_GUIDE_H
#define MQ_GUIDE_H

#include "engine/engine.h"

/* A new row of the mailbox. Of several for one object, the last counts. */
typedef struct MqLetter {
    MqBytes object;
    bool withdrawn;     /* the object has gone, and no other field is set */
    bool withdraws_all; /* the guide starts afresh, and no other field is set */
    bool probe;
    bool has_circle, has_region;
    const char *protocol;
    int64_t seq;
    MqTime issued_at, report_by; /* MQ_NEVER for no report_by */
    MqPoint center;
    double radius;
    MqBox region;
    MqBytes payload;
} MqLetter;

/* Reads a guide's `output`. False at the end, or if the reader is broken. */
bool mq_letter_read(MqReader *reader, MqLetter *letter);

typedef struct MqGuideCounters {
    int64_t seq; /* of the last letter */
    int64_t probes, timeouts;
    int64_t speeding; /* fixes that broke speed_bound */
    int64_t pending;  /* probes that await an answer */
} MqGuideCounters;

/* All zero for NULL. */
MqGuideCounters mq_guide_counters(const MqQuery *guide);

#endif
