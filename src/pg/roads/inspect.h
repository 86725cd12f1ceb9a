/* Predicted positions, as a backend works them out from the stored state. */
#ifndef CMQ_ROADS_INSPECT_H
#define CMQ_ROADS_INSPECT_H

#include "fmgr.h"

#include "engine/roads/roads.h"

/*
 * Makes a stored table ready for mq_roads_position(), and returns the time that the call asks
 * about: its second argument, or else the present on the table's clock.
 */
MqTime cmq_prepare_positions(MqTable *table, FunctionCallInfo fcinfo);

#endif
