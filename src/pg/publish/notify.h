/* Tells listeners of new events: in ranges of `seq` that leave no gap, with the events if asked. */
#ifndef CMQ_NOTIFY_H
#define CMQ_NOTIFY_H

#include "pg/publish/results.h"

void cmq_notifier_configure(CmqQuery *query, MqSettings settings);

/* Notes the event that has just been given `last_seq`. */
void cmq_notifier_add(CmqQuery *query, CmqRows rows, const MqRow *row);

/* Drops the events noted, so that only their range is sent. */
void cmq_notifier_forget(CmqQuery *query);

void cmq_notify(CmqQuery *query, TimestampTz now);
TimestampTz cmq_notify_due(const CmqQuery *query);

/* Whether the server's queue of notifications has room. A full one would fail the commit. */
bool cmq_may_notify(void);

#endif
