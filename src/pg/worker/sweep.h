/*
 * Vacuums the queue and the stored state as soon as much of them is dead. Between two visits of
 * autovacuum they would grow by every fix, and extending a file costs a writer more than the row.
 */
#ifndef CMQ_SWEEP_H
#define CMQ_SWEEP_H

#include "pg/common/catalog.h"

/* Call outside a transaction. Does nothing unless enough has been deleted. */
void cmq_sweep(CmqRelation which);

#endif
