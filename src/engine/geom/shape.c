#include "engine/geom/shape.h"

#include <assert.h>
#include <stdlib.h>

#include "engine/geom/geos.h"
#include "engine/geom/sketch.h"
#include "engine/geom/sphere.h"

#define LEAF_EDGES 8

/* A ring, while rings are sorted into the tree. */
typedef struct Sorted {
    uint32_t ring;
    double key;
} Sorted;

typedef struct Builder {
    MqShape *shape;
    uint32_t used;
} Builder;

static MqBox points_box(const MqPoint *points, uint32_t count)
{
    MqBox box = MQ_BOX_EMPTY;

    for (uint32_t i = 0; i < count; i++)
        box = mq_box_union(box, mq_box_of(points[i]));
    return box;
}

static int8_t ring_winding(const MqShape *shape, const MqRing *ring)
{
    const MqPoint *p = shape->points + ring->first;
    double area = 0;

    if (ring->kind < MQ_RING_SHELL)
        return 0;
    for (uint32_t i = 1; i + 1 < ring->count; i++)
        area +=
            (p[i].x - p[0].x) * (p[i + 1].y - p[0].y) - (p[i + 1].x - p[0].x) * (p[i].y - p[0].y);
    return (area >= 0) == (ring->kind == MQ_RING_SHELL) ? 1 : -1;
}

/* Finishes an inner branch once both of its children are built. */
static void join(Builder *builder, MqBranch *branch)
{
    MqRect a = branch[1].rect, b = builder->shape->branches[branch[1].end].rect;
    MqBox box = mq_box_union(mq_rect_box(a), mq_rect_box(b));

    branch->rect = (MqRect){(float)box.min_x, (float)box.min_y, (float)box.max_x, (float)box.max_y};
    branch->end = builder->used;
}

static void build_edges(Builder *builder, uint32_t first, uint32_t edges, int8_t winding)
{
    MqBranch *branch = &builder->shape->branches[builder->used++];
    uint32_t half = (edges + LEAF_EDGES - 1) / LEAF_EDGES / 2 * LEAF_EDGES;

    *branch = (MqBranch){.first = first,
                         .count = edges + 1,
                         .end = builder->used,
                         .winding = winding,
                         .leaf = !half};
    if (branch->leaf) {
        branch->rect = mq_rect_of(points_box(builder->shape->points + first, edges + 1));
        return;
    }
    build_edges(builder, first, half, winding);
    build_edges(builder, first + half, edges - half, winding);
    join(builder, branch);
}

static int compare_sorted(const void *a, const void *b)
{
    const Sorted *one = a, *other = b;

    if (one->key != other->key)
        return one->key < other->key ? -1 : 1;
    return one->ring < other->ring ? -1 : 1;
}

static void sort_along_longer_axis(const MqShape *shape, Sorted *rings, uint32_t count)
{
    MqBox box = MQ_BOX_EMPTY;

    for (uint32_t i = 0; i < count; i++)
        box = mq_box_union(box, mq_box_of(shape->points[shape->rings[rings[i].ring].first]));
    for (uint32_t i = 0; i < count; i++) {
        MqPoint at = shape->points[shape->rings[rings[i].ring].first];
        rings[i].key = box.max_x - box.min_x > box.max_y - box.min_y ? at.x : at.y;
    }
    qsort(rings, count, sizeof *rings, compare_sorted);
}

static void build_rings(Builder *builder, Sorted *rings, uint32_t count)
{
    const MqShape *shape = builder->shape;
    MqBranch *branch = &shape->branches[builder->used];

    if (count > 1) {
        builder->used++;
        sort_along_longer_axis(shape, rings, count);
        build_rings(builder, rings, count / 2);
        build_rings(builder, rings + count / 2, count - count / 2);
        join(builder, branch);
    } else {
        const MqRing *ring = &shape->rings[rings->ring];
        build_edges(builder, ring->first, ring->count - 1, ring_winding(shape, ring));
    }
    branch->whole = true;
}

static void build_tree(MqShape *shape)
{
    Sorted *rings = mq_alloc(mq_account_of(shape), shape->ring_count * sizeof *rings);

    for (uint32_t i = 0; i < shape->ring_count; i++)
        rings[i].ring = i;
    build_rings(&(Builder){shape, 0}, rings, shape->ring_count);
    mq_free(rings);
}

uint32_t mq_shape_part_size(const MqShape *shape, uint32_t first)
{
    uint32_t size = 1;

    while (first + size < shape->ring_count && shape->rings[first + size].kind == MQ_RING_HOLE)
        size++;
    return size;
}

MqShape *mq_shape_new(MqAccount *account, const MqOutline *outline)
{
    size_t point_bytes = outline->points.count * sizeof(MqPoint);
    size_t ring_bytes = outline->rings.count * sizeof(MqRing);
    size_t leaves = 0;

    assert(outline->rings.items && outline->points.items);
    mq_vec_each (ring, &outline->rings)
        leaves += (ring->count - 1 + LEAF_EDGES - 1) / LEAF_EDGES;

    size_t branch_bytes = (2 * leaves - 1) * sizeof(MqBranch);
    size_t sketch_bytes = mq_sketch_size(outline);
    MqShape *shape =
        mq_alloc(account, sizeof *shape + sketch_bytes + branch_bytes + point_bytes + ring_bytes);
    char *body = (char *)(shape + 1) + sketch_bytes;
    *shape = (MqShape){
        .box = points_box(outline->points.items, outline->points.count),
        .branches = (MqBranch *)body,
        .points = memcpy(body + branch_bytes, outline->points.items, point_bytes),
        .rings = memcpy(body + branch_bytes + point_bytes, outline->rings.items, ring_bytes),
        .point_count = outline->points.count,
        .ring_count = outline->rings.count,
        .references = 1,
        .collection = outline->collection,
    };
    mq_vec_each (ring, &outline->rings)
        *(ring->kind >= MQ_RING_SHELL ? &shape->has_area : &shape->has_thin) = true;
    if (sketch_bytes > 0)
        mq_sketch_draw(shape, (float *)(shape + 1));
    build_tree(shape);
    return shape;
}

void mq_outline_free(MqOutline *outline)
{
    mq_vec_free(&outline->points);
    mq_vec_free(&outline->rings);
}

void mq_shape_release(MqShape *shape)
{
    if (--shape->references > 0)
        return;
    mq_globe_free(shape->globe);
    mq_prepared_free(shape->prepared);
    mq_free(shape);
}

MqShape *mq_shape_project_rings(const MqShape *shape, uint32_t first, uint32_t count,
                                MqProjection project, const void *context)
{
    MqAccount *account = mq_account_of(shape);
    MqOutline outline = {.collection = shape->collection};

    for (const MqRing *ring = shape->rings + first; ring < shape->rings + first + count; ring++) {
        *mq_vec_push(account, &outline.rings) =
            (MqRing){outline.points.count, ring->count, ring->kind};
        for (uint32_t i = 0; i < ring->count; i++)
            *mq_vec_push(account, &outline.points) =
                project(context, shape->points[ring->first + i]);
    }

    MqShape *projected = mq_shape_new(account, &outline);
    mq_outline_free(&outline);
    return projected;
}

MqGeom mq_geom_project(MqGeom geom, MqProjection project, const void *context)
{
    if (!geom.shape)
        return (MqGeom){project(context, geom.at), NULL};
    return mq_geom_of(
        mq_shape_project_rings(geom.shape, 0, geom.shape->ring_count, project, context));
}

bool mq_shapes_equal(const MqShape *a, const MqShape *b)
{
    if (a->point_count != b->point_count || a->ring_count != b->ring_count ||
        a->collection != b->collection ||
        memcmp(a->rings, b->rings, a->ring_count * sizeof *a->rings) != 0)
        return false;
    for (uint32_t i = 0; i < a->point_count; i++)
        if (!mq_point_equal(a->points[i], b->points[i]))
            return false;
    return true;
}
