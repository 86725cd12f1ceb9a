/* The published form of a horizon, and the net change from one to the next. */
#ifndef MQ_SECTORS_H
#define MQ_SECTORS_H

#include "engine/core/kind.h"
#include "engine/surrounders/horizon.h"

/* One row of the result. It ends where the next begins. */
typedef struct MqSector {
    MqRay from;
    MqSlot object;
    MqCause cause; /* of its object's own change, if that has had one */
} MqSector;

typedef MQ_VEC(MqSector) MqSectors;

/* Joins the faces of each object, and gives each sliver to its neighbour. */
void mq_sectors_read(MqSectors *sectors, const MqHorizon *horizon);

/* Emits the exits and enters that turn `published` into `next`, and then makes it so. */
void mq_sectors_publish(const MqAnchor *anchor, MqSectors *published, const MqSectors *next);

void mq_sector_emit(const MqAnchor *anchor, MqEvent event, const MqSectors *sectors, uint32_t index,
                    MqReason reason);

#endif
