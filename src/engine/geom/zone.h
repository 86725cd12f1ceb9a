/* The part of space that an anchor claims, and the questions that queries ask about it. */
#ifndef MQ_ZONE_H
#define MQ_ZONE_H

#include "engine/geom/space.h"

typedef enum MqRule {
    MQ_RULE_TOUCH, /* ST_Intersects on geometry: edges are straight in the coordinates */
    MQ_RULE_NEAR, /* ST_DWithin, on geography for lon/lat; a distance of 0 is ST_Intersects there */
    MQ_RULE_WINDOW /* `window`, in metres east and north, carried by a lon/lat point */
} MqRule;

typedef struct MqZone {
    MqGeom geom;
    double distance;
    MqShape *window;
    MqRule rule;
} MqZone;

/* An object under test. */
typedef struct MqSubject {
    MqGeom geom;
    MqPoint scale; /* mq_space_scale() there */
    /* How far a point may move with no answer changing. A test only lowers it; 0 saves the work. */
    double clearance;
} MqSubject;

/* Whether the zone, grown by `margin`, holds the subject. */
bool mq_zone_holds(const MqSpace *space, const MqZone *zone, double margin, MqSubject *subject);

/* How far the zone reaches beyond its geometry. */
double mq_zone_reach(const MqZone *zone);

/* As ST_Distance; on geography for lon/lat. */
double mq_distance(const MqSpace *space, MqGeom a, MqGeom b);

/* One stretch of a path that lies in a zone. */
typedef struct MqPass {
    MqPoint entry, exit;
    double from, to; /* the share of the path that lies before each */
} MqPass;

typedef MQ_VEC(MqPass) MqPasses;

/* Replaces `passes` with the stretches of the straight path that lie in the zone, in order. */
void mq_zone_passes(MqAccount *account, const MqSpace *space, const MqZone *zone, MqPoint from,
                    MqPoint to, MqPasses *passes);

#endif
