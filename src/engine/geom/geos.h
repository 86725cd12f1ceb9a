/* What is left to GEOS: validity, and exact contact in the plane. */
#ifndef MQ_GEOS_H
#define MQ_GEOS_H

#include "engine/geom/shape.h"

#define MQ_REASON_SIZE 200

/* As ST_IsValid. On false, `reason` is set, and `where` unless GEOS names no place. */
bool mq_geos_is_valid(MqShape *shape, char reason[MQ_REASON_SIZE], MqPoint *where);

/* As ST_Intersects: 1 or 0, and -1 where GEOS cannot tell. */
int mq_geos_intersects(MqShape *shape, MqGeom other);

/* As ST_Centroid. False where GEOS gives none. */
bool mq_geos_centroid(MqShape *shape, MqPoint *centroid);

void mq_prepared_free(struct MqPrepared *prepared);

#endif
