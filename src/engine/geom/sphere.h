/*
 * Shapes with great-circle edges. Like PostGIS, we put longitude and latitude on a unit sphere to
 * find what touches and what is nearest, and only then measure on the spheroid.
 */
#ifndef MQ_SPHERE_H
#define MQ_SPHERE_H

#include "engine/geom/shape.h"

#define MQ_RADIANS (M_PI / 180)

typedef struct MqVec {
    double x, y, z;
} MqVec;

/* A cap of the sphere, by the chord from its centre to its rim. */
typedef struct MqCap {
    MqVec center;
    double chord;
} MqCap;

/* A gnomonic projection, in which great circles are straight. */
typedef struct MqTangent {
    MqVec center, east, north;
} MqTangent;

typedef struct MqFacet {
    MqTangent tangent;
    double least_cosine; /* no vertex is further from the centre */
    MqShape *flat;
} MqFacet;

typedef struct MqGlobe {
    MqVec *vectors;         /* by vertex */
    MqCap *caps;            /* by branch */
    MQ_VEC(MqFacet) facets; /* one for each polygon */
    bool too_wide;          /* a polygon exceeds a hemisphere, or an edge joins antipodes */
} MqGlobe;

static inline MqVec mq_vec3_add(MqVec a, MqVec b)
{
    return (MqVec){a.x + b.x, a.y + b.y, a.z + b.z};
}

static inline MqVec mq_vec3_sub(MqVec a, MqVec b)
{
    return (MqVec){a.x - b.x, a.y - b.y, a.z - b.z};
}

static inline MqVec mq_vec3_scale(MqVec a, double factor)
{
    return (MqVec){a.x * factor, a.y * factor, a.z * factor};
}

static inline double mq_vec3_dot(MqVec a, MqVec b)
{
    return a.x * b.x + a.y * b.y + a.z * b.z;
}

static inline MqVec mq_vec3_cross(MqVec a, MqVec b)
{
    return (MqVec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

static inline double mq_vec3_gap(MqVec a, MqVec b)
{
    MqVec d = mq_vec3_sub(a, b);
    return sqrt(mq_vec3_dot(d, d));
}

static inline MqVec mq_vec3_unit(MqVec a)
{
    double length = sqrt(mq_vec3_dot(a, a));
    return length > 0 ? mq_vec3_scale(a, 1 / length) : (MqVec){0, 0, 1};
}

static inline double mq_chord_angle(double chord)
{
    return 2 * asin(mq_min(1, chord / 2));
}

MqVec mq_sphere_vector(MqPoint lon_lat);
MqPoint mq_sphere_lon_lat(MqVec vector);

const MqGlobe *mq_shape_globe(MqShape *shape);
void mq_globe_free(MqGlobe *globe);

/* Whether a polygon of the shape holds the point. On an edge, the answer may be either. */
bool mq_sphere_covers(MqShape *shape, MqVec point);

/*
 * A short cut for one polygon and a point near it: whether it holds the point, with `*angle`
 * lowered to no more than that to its nearest edge. In any other case it lowers the angle to 0.
 */
bool mq_sphere_locate(MqShape *shape, MqVec point, double *angle);

/* Some rings in a gnomonic projection of their own; NULL if they fit in no hemisphere. */
MqShape *mq_sphere_flatten(MqShape *shape, uint32_t first, uint32_t count, MqTangent *tangent);
MqPoint mq_tangent_lon_lat(const MqTangent *tangent, MqPoint flat);

#endif
