/* On the coordinator: a query that the nodes evaluate, and that is only published here. */
#ifndef CMQ_GATHER_H
#define CMQ_GATHER_H

#include "pg/worker/runtime.h"

void cmq_gather_start(CmqQuery *query, MqCause cause);

/* Takes an MQ_RECORD_CHANGES. */
void cmq_gather_take(CmqQuery *query, MqBytes changes);

/* Ranks what has been taken, if the query merges the nodes' nearest objects. */
void cmq_gather_settle(CmqQuery *query);
void cmq_gather_save(CmqQuery *query);

#endif
