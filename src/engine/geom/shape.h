/* Lines, polygons and collections: immutable, shared by reference, with a tree over their edges. */
#ifndef MQ_SHAPE_H
#define MQ_SHAPE_H

#include "engine/base/box.h"
#include "engine/base/bytes.h"

typedef enum MqRingKind {
    MQ_RING_POINT, /* stored twice, as an edge of no length */
    MQ_RING_LINE,
    MQ_RING_SHELL,
    MQ_RING_HOLE /* follows its shell */
} MqRingKind;

typedef struct MqRing {
    uint32_t first, count;
    MqRingKind kind;
} MqRing;

/* A node of a binary tree laid out depth first: its children are at +1 and at that one's `end`. */
typedef struct MqBranch {
    MqRect rect;
    uint32_t first, count; /* its vertices, where they lie in one ring; else count is 0 */
    uint32_t end;          /* the index after its subtree */
    int8_t winding;        /* +1 or -1 turns the ring so that the interior counts 1; 0 for a line */
    bool leaf;
    bool whole; /* holds only complete rings, which wind around nothing outside its rect */
} MqBranch;

typedef struct MqShape {
    MqBox box;
    MqBranch *branches;
    MqPoint *points;
    MqRing *rings;
    const float *sketch; /* see sketch.h; NULL for most sorts of shape */
    uint32_t point_count, ring_count, references;
    bool has_area, has_thin; /* polygons; points or lines */
    bool collection;         /* its parts may overlap */
    /* Made on first use. */
    struct MqGlobe *globe;
    struct MqPrepared *prepared;
} MqShape;

/* A position: a point, or a shape and its first vertex. */
typedef struct MqGeom {
    MqPoint at;
    MqShape *shape;
} MqGeom;

/* The raw material of a shape. It needs at least one ring, each of at least two vertices. */
typedef struct MqOutline {
    MQ_VEC(MqPoint) points;
    MQ_VEC(MqRing) rings;
    bool collection;
} MqOutline;

MqShape *mq_shape_new(MqAccount *account, const MqOutline *outline);
void mq_outline_free(MqOutline *outline);
void mq_shape_release(MqShape *shape);

typedef MqPoint (*MqProjection)(const void *context, MqPoint point);

/* A new shape from some of the rings, with each vertex projected. */
MqShape *mq_shape_project_rings(const MqShape *shape, uint32_t first, uint32_t count,
                                MqProjection project, const void *context);
MqGeom mq_geom_project(MqGeom geom, MqProjection project, const void *context);

/* The number of rings in the point, line or polygon that starts at ring `first`. */
uint32_t mq_shape_part_size(const MqShape *shape, uint32_t first);

bool mq_shapes_equal(const MqShape *a, const MqShape *b);

static inline bool mq_geom_equal(MqGeom a, MqGeom b)
{
    return mq_point_equal(a.at, b.at) &&
           (a.shape == b.shape || (a.shape && b.shape && mq_shapes_equal(a.shape, b.shape)));
}

static inline MqGeom mq_geom_of(MqShape *shape)
{
    return (MqGeom){shape->points[0], shape};
}

static inline MqGeom mq_geom_share(MqGeom geom)
{
    if (geom.shape)
        geom.shape->references++;
    return geom;
}

static inline void mq_geom_release(MqGeom geom)
{
    if (geom.shape)
        mq_shape_release(geom.shape);
}

/* Asks for the start of a shape, where the sketch of a typical fence lies. */
static inline void mq_geom_prefetch(MqGeom geom)
{
    const size_t line = 64, lines = 7;

    for (size_t i = 0; geom.shape && i < lines; i++)
        __builtin_prefetch((const void *)((uintptr_t)geom.shape + i * line));
}

static inline MqBox mq_geom_box(MqGeom geom)
{
    return geom.shape ? geom.shape->box : mq_box_of(geom.at);
}

#endif
