/* Geometry in and out of PostGIS, in whichever schema it is installed. */
#ifndef CMQ_POSTGIS_H
#define CMQ_POSTGIS_H

#include "engine/core/table.h"

Oid cmq_geometry_type(void);

/* Sets the fix's form and position. Anything but a point is converted in the current context. */
void cmq_geometry_to_fix(Datum value, Oid type, int srid, MqFix *fix);

/* The WKB of a geometry or geography. */
MqBytes cmq_geometry_wkb(Datum value, Oid type);

Datum cmq_geometry_from_geom(MqGeom geom, int srid);

/* From the bytes of mq_put_geom(). */
Datum cmq_geometry_from_bytes(MqBytes bytes, int srid);

/* ST_Transform, from extended WKB to WKB. */
MqBytes cmq_wkb_transform(MqBytes wkb, int srid);

#endif
