/* Writes a guide's letters to its mailbox, which has one row for each device. */
#ifndef CMQ_MAILBOX_H
#define CMQ_MAILBOX_H

#include "pg/worker/runtime.h"

void cmq_publish_letters(CmqQuery *query, MqBytes changes);

/*
 * These fail each query whose anchors its table's mailbox would show to an owner that may not read
 * them. Call the first before a query or guide starts, and the second before a batch's fixes.
 */
void cmq_mailbox_screen_start(CmqQuery *query);
void cmq_mailbox_screen_all(void);

#endif
