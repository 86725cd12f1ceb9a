#include "engine/geom/sketch.h"

#define LANES 8

/* With fewer the exact test is as quick; with more, the tree of edges is. */
#define LEAST_EDGES 6
#define MOST_EDGES 128

/* Against the distance to the furthest vertex: well over what floats lose on the way. */
#define ROUNDING 4e-6

typedef float Floats __attribute__((vector_size(LANES * sizeof(float)), aligned(4)));
typedef int32_t Mask __attribute__((vector_size(LANES * sizeof(float)), aligned(4)));

#define PICK(mask, yes, no) ((Floats)(((mask) & (Mask)(yes)) | (~(mask) & (Mask)(no))))

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDEST_VECTORS __attribute__((target_clones("avx2", "default")))
#else
#define WIDEST_VECTORS
#endif

/* Each axis has whole vectors of edges, the spare ones of no length, and one vertex more. */
static uint32_t padded_edges(uint32_t vertices)
{
    return (vertices - 1 + LANES - 1) / LANES * LANES;
}

size_t mq_sketch_size(const MqOutline *outline)
{
    uint32_t vertices = outline->points.count;

    if (outline->rings.count != 1 || outline->rings.items[0].kind != MQ_RING_SHELL ||
        vertices <= LEAST_EDGES || vertices > MOST_EDGES + 1)
        return 0;
    return 2 * (padded_edges(vertices) + 1) * sizeof(float);
}

void mq_sketch_draw(MqShape *shape, float *sketch)
{
    uint32_t edges = padded_edges(shape->point_count);

    for (uint32_t i = 0; i <= edges; i++) {
        MqPoint vertex = shape->points[i < shape->point_count ? i : 0];
        sketch[i] = (float)(vertex.x - shape->box.min_x);
        sketch[edges + 1 + i] = (float)(vertex.y - shape->box.min_y);
    }
    shape->sketch = sketch;
}

WIDEST_VECTORS
static float trace(const float *xs, uint32_t edges, const float at[2], const float scale[2],
                   int *winding)
{
    const float *ys = xs + edges + 1;
    const Floats zero = {0}, one = zero + 1;
    Floats least = zero + INFINITY;
    Mask turns = {0};

    for (uint32_t i = 0; i < edges; i += LANES) {
        Floats ax = (*(const Floats *)(xs + i) - at[0]) * scale[0];
        Floats ay = (*(const Floats *)(ys + i) - at[1]) * scale[1];
        Floats bx = (*(const Floats *)(xs + i + 1) - at[0]) * scale[0];
        Floats by = (*(const Floats *)(ys + i + 1) - at[1]) * scale[1];
        Floats dx = bx - ax, dy = by - ay, side = ax * by - ay * bx;
        Floats along = -(ax * dx + ay * dy) / (dx * dx + dy * dy + FLT_MIN);

        along = PICK(along > zero, along, zero);
        along = PICK(along < one, along, one);
        Floats x = ax + along * dx, y = ay + along * dy, squared = x * x + y * y;
        least = PICK(squared < least, squared, least);
        turns += ((ay > zero) & (by <= zero) & (side < zero)) -
                 ((ay <= zero) & (by > zero) & (side > zero));
    }

    float nearest = least[0];
    *winding = turns[0];
    for (int lane = 1; lane < LANES; lane++) {
        nearest = least[lane] < nearest ? least[lane] : nearest;
        *winding += turns[lane];
    }
    return nearest;
}

double mq_sketch_locate(const MqShape *shape, MqPoint point, MqPoint scale, bool *inside)
{
    MqPoint at = {point.x - shape->box.min_x, point.y - shape->box.min_y};
    double span = (shape->box.max_x - shape->box.min_x + fabs(at.x)) * scale.x +
                  (shape->box.max_y - shape->box.min_y + fabs(at.y)) * scale.y;
    int winding;

    /* Squares must neither overflow nor vanish. */
    if (!(span > 1e-9 && span < 1e15))
        return 0;

    float squared =
        trace(shape->sketch, padded_edges(shape->point_count), (float[]){(float)at.x, (float)at.y},
              (float[]){(float)scale.x, (float)scale.y}, &winding);
    *inside = winding != 0;
    return sqrtf(squared) - span * ROUNDING;
}
