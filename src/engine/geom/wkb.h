/* Well-known binary, the form in which geometry enters and leaves the engine. */
#ifndef MQ_WKB_H
#define MQ_WKB_H

#include "engine/geom/shape.h"

#define MQ_MAX_VERTICES 10000000

/* In the type word of extended WKB: an SRID follows. */
#define MQ_EWKB_SRID 0x20000000U

typedef enum MqWkbStatus {
    MQ_WKB_OK,
    MQ_WKB_EMPTY,
    MQ_WKB_MALFORMED,
    MQ_WKB_UNSUPPORTED,
    MQ_WKB_NOT_FINITE,
    MQ_WKB_BAD_RING,
    MQ_WKB_TOO_LARGE
} MqWkbStatus;

/* Reads ISO or PostGIS's extended WKB, ignoring Z, M and the SRID. Sets `geom` only if OK. */
MqWkbStatus mq_wkb_read(MqAccount *account, MqBytes wkb, MqGeom *geom);
const char *mq_wkb_problem(MqWkbStatus status);

/* Writes little-endian WKB, extended with the SRID unless that is 0. */
void mq_wkb_write(MqBuffer *out, MqGeom geom, int srid);

/* A position inside our own records: two numbers for a point, else WKB. */
void mq_put_geom(MqBuffer *out, MqGeom geom);
MqGeom mq_get_geom(MqAccount *account, MqReader *reader);

#endif
