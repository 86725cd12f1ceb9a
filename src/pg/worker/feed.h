/* Turns the records of queued transactions into steps of the engine. */
#ifndef CMQ_FEED_H
#define CMQ_FEED_H

#include "pg/worker/dequeue.h"

/* With `behind`, nearest and surrounders queries may merge its steps with later ones. */
void cmq_feed_transaction(CmqCursor *cursor, bool behind);

#endif
