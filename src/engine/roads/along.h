/* Near and nearest by road distance, from the object to the centre. */
#ifndef MQ_ALONG_H
#define MQ_ALONG_H

#include "engine/roads/reach.h"

extern const MqKind mq_near_along_kind;
extern const MqKind mq_nearest_along_kind;

/* Follows the step's changes of the network, and then its objects. */
void mq_along_visit(MqReaches *reaches);

#endif
