/* Writes a guide's letters to its mailbox, which has one row for each device. */
#ifndef CMQ_MAILBOX_H
#define CMQ_MAILBOX_H

#include "pg/worker/runtime.h"

void cmq_publish_letters(CmqQuery *query, MqBytes changes);

#endif
