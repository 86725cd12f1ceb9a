/* The edges of one geometry against those of another, in the plane or on the unit sphere. */
#ifndef MQ_EDGES_H
#define MQ_EDGES_H

#include "engine/geom/sphere.h"

/* A geometry as a tree of edges. It points into itself, so it cannot be copied. */
typedef struct MqBody {
    bool round;     /* on the sphere, where gaps are chords; else z is 0 */
    double x_scale; /* in the plane */
    MqShape *shape;
    const MqBranch *branches;
    const MqPoint *points;
    const MqVec *vectors;
    const MqCap *caps;
    struct {
        MqBranch branch;
        MqPoint points[2];
        MqVec vectors[2];
        MqCap cap;
    } lone; /* the one edge of a point or a path */
} MqBody;

typedef struct MqEdge {
    MqVec from, to;
} MqEdge;

/* The nearest points of two edges or bodies. */
typedef struct MqGap {
    double length;
    MqVec on_a, on_b;
} MqGap;

void mq_body_init(MqBody *body, MqGeom geom, bool round);
void mq_body_init_path(MqBody *body, MqPoint from, MqPoint to, bool round);
MqVec mq_body_vertex(const MqBody *body, uint32_t index);
MqPoint mq_body_coordinates(const MqBody *body, MqVec vector);

/* Whether a polygon of the body holds the point. */
bool mq_body_covers(const MqBody *body, MqVec point);

/* Whether a polygon of either holds a vertex of each part of the other. */
bool mq_bodies_nest(const MqBody *a, const MqBody *b);

MqGap mq_edges_gap(MqEdge a, MqEdge b, bool round);

/* Visits at least the pairs of edges within `*limit`, nearer ones first. The limit may shrink. */
void mq_bodies_visit(const MqBody *a, const MqBody *b, const double *limit,
                     void (*visit)(void *context, MqEdge a, MqEdge b), void *context);

/* The gap between the edges alone; its length is INFINITY where it exceeds `limit`. */
MqGap mq_bodies_gap(const MqBody *a, const MqBody *b, double limit);

#endif
