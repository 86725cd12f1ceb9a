/* How an object is expected to move: at one speed, along links or on a heading, until it stops. */
#ifndef MQ_MOTION_H
#define MQ_MOTION_H

#include "engine/roads/network.h"

/* How long an object keeps to a heading. */
#define MQ_HEADING_SECONDS 86400.0

/* One link of a course, and the length of the course before it. */
typedef struct MqLeg {
    MqSlot link;
    double start;
} MqLeg;

/* A motion of no speed or no length stands at `origin`. So does a zeroed one. */
typedef struct MqMotion {
    MqTime time;
    MqPoint origin; /* where it is until `time` */
    double speed;
    double from, length; /* along the course: where it is at `time`, and where it stops */
    double heading;      /* in radians, if there are no legs */
    const MqNetwork *network;
    MQ_VEC(MqLeg) legs;
    uint32_t route_next; /* the index in the route of the second leg */
} MqMotion;

/* Replaces the course with the link, and as much of the route as carries on from it. */
void mq_motion_lay(MqMotion *motion, MqAccount *account, MqSlot link, MqBytes route);

/* The index of the leg that holds this distance. There must be legs. */
uint32_t mq_motion_leg(const MqMotion *motion, double distance);

MqPoint mq_motion_point(const MqMotion *motion, const MqSpace *space, double distance);

/* The distance up to which the course runs straight. It is greater, unless the course ends here. */
double mq_motion_bend(const MqMotion *motion, const MqSpace *space, double distance);

/* Holds all that is within `pad` of a geometry, in one box even at the antimeridian. */
MqBox mq_cover_box(const MqSpace *space, MqGeom geom, double pad);

/* Holds all that is within `pad` of a stretch of the course. */
MqBox mq_motion_box(const MqMotion *motion, const MqSpace *space, double from, double to,
                    double pad);

/* When it reaches a distance, or did. MQ_NEVER if it does not. */
MqTime mq_motion_time(const MqMotion *motion, double distance);

/* The distance along the course, some seconds after the motion's time. */
static inline double mq_motion_after(const MqMotion *motion, double seconds)
{
    double distance = motion->from + motion->speed * mq_max(0, seconds);

    /* Rounding must not leave it a hair short of its last node. */
    return distance < motion->length * (1 - 1e-14) ? distance : motion->length;
}

static inline double mq_seconds_from(MqTime from, MqTime to)
{
    return ((double)to - (double)from) / MQ_SECOND;
}

static inline MqTime mq_time_after(MqTime time, double seconds)
{
    return seconds < 1e12 ? mq_time_add(time, llround(seconds * MQ_SECOND)) : MQ_NEVER;
}

static inline double mq_motion_distance(const MqMotion *motion, MqTime time)
{
    return mq_motion_after(motion, mq_seconds_from(motion->time, time));
}

static inline bool mq_motion_is_still(const MqMotion *motion)
{
    return motion->speed == 0 || motion->from >= motion->length;
}

#endif
