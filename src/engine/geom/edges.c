#include "engine/geom/edges.h"

#include "engine/geom/plane.h"

void mq_body_init_path(MqBody *body, MqPoint from, MqPoint to, bool round)
{
    *body =
        (MqBody){.round = round,
                 .x_scale = 1,
                 .branches = &body->lone.branch,
                 .points = body->lone.points,
                 .vectors = body->lone.vectors,
                 .caps = &body->lone.cap,
                 .lone = {.branch = {.count = 2, .end = 1, .leaf = true}, .points = {from, to}}};
    if (round) {
        MqVec a = mq_sphere_vector(from), b = mq_point_equal(from, to) ? a : mq_sphere_vector(to);
        body->lone.vectors[0] = a;
        body->lone.vectors[1] = b;
        body->lone.cap = (MqCap){a, mq_vec3_gap(a, b)};
    } else {
        body->lone.branch.rect = mq_rect_of(mq_box_union(mq_box_of(from), mq_box_of(to)));
    }
}

void mq_body_init(MqBody *body, MqGeom geom, bool round)
{
    if (!geom.shape) {
        mq_body_init_path(body, geom.at, geom.at, round);
        return;
    }

    const MqGlobe *globe = round ? mq_shape_globe(geom.shape) : NULL;
    body->round = round;
    body->x_scale = 1;
    body->shape = geom.shape;
    body->branches = geom.shape->branches;
    body->points = geom.shape->points;
    body->vectors = globe ? globe->vectors : NULL;
    body->caps = globe ? globe->caps : NULL;
}

MqVec mq_body_vertex(const MqBody *body, uint32_t index)
{
    if (body->round)
        return body->vectors[index];
    return (MqVec){body->points[index].x * body->x_scale, body->points[index].y, 0};
}

MqPoint mq_body_coordinates(const MqBody *body, MqVec vector)
{
    return body->round ? mq_sphere_lon_lat(vector) : (MqPoint){vector.x / body->x_scale, vector.y};
}

bool mq_body_covers(const MqBody *body, MqVec point)
{
    if (!body->shape || !body->shape->has_area)
        return false;
    return body->round ? mq_sphere_covers(body->shape, point)
                       : mq_plane_covers(body->shape, mq_body_coordinates(body, point));
}

static bool covers_a_part(const MqBody *outer, const MqBody *inner)
{
    if (!inner->shape)
        return mq_body_covers(outer, mq_body_vertex(inner, 0));
    for (uint32_t i = 0; i < inner->shape->ring_count; i++)
        if (mq_body_covers(outer, mq_body_vertex(inner, inner->shape->rings[i].first)))
            return true;
    return false;
}

bool mq_bodies_nest(const MqBody *a, const MqBody *b)
{
    return covers_a_part(a, b) || covers_a_part(b, a);
}

static bool is_point(MqEdge edge)
{
    return edge.from.x == edge.to.x && edge.from.y == edge.to.y && edge.from.z == edge.to.z;
}

/* Rounds as PostGIS does, so that equal distances tie here as they do there. */
static MqVec nearest_on_segment(MqEdge edge, MqVec p)
{
    MqVec along = mq_vec3_sub(edge.to, edge.from), offset = mq_vec3_sub(p, edge.from);
    double share = mq_vec3_dot(offset, along) / mq_vec3_dot(along, along);

    if (!(share >= 0))
        return edge.from;
    if (share >= 1)
        return edge.to;
    if (offset.y * along.x == offset.x * along.y)
        return p;
    return mq_vec3_add(edge.from, mq_vec3_scale(along, share));
}

/* Taken from the difference of the ends, which keeps its precision on a short edge. */
static MqVec arc_normal(MqEdge edge)
{
    return mq_vec3_cross(edge.from, mq_vec3_sub(edge.to, edge.from));
}

static MqVec nearest_on_arc(MqEdge edge, MqVec p)
{
    MqVec normal = arc_normal(edge), offset = mq_vec3_sub(p, edge.from);

    if (mq_vec3_dot(offset, mq_vec3_cross(normal, edge.from)) > 0 &&
        mq_vec3_dot(mq_vec3_sub(p, edge.to), mq_vec3_cross(normal, edge.to)) < 0) {
        double height = mq_vec3_dot(offset, normal) / mq_vec3_dot(normal, normal);
        return mq_vec3_unit(mq_vec3_sub(p, mq_vec3_scale(normal, height)));
    }
    return mq_vec3_gap(p, edge.from) < mq_vec3_gap(p, edge.to) ? edge.from : edge.to;
}

static MqVec nearest_on(MqEdge edge, MqVec p, bool round)
{
    if (is_point(edge))
        return edge.from;
    return round ? nearest_on_arc(edge, p) : nearest_on_segment(edge, p);
}

/* Whether the ends of `b` lie on either side of the line of `a`, and if so where `b` meets it. */
static bool straddles(MqEdge a, MqEdge b, bool round, MqVec *where)
{
    MqVec normal = round ? arc_normal(a) : (MqVec){a.from.y - a.to.y, a.to.x - a.from.x, 0};
    double from = mq_vec3_dot(mq_vec3_sub(b.from, a.from), normal);
    double to = mq_vec3_dot(mq_vec3_sub(b.to, a.from), normal);

    if (!((from < 0 && to > 0) || (from > 0 && to < 0)))
        return false;
    *where = mq_vec3_add(b.from, mq_vec3_scale(mq_vec3_sub(b.to, b.from), from / (from - to)));
    if (round)
        *where = mq_vec3_unit(*where);
    return true;
}

/* Edges on one line can straddle each other by rounding alone, but then meet at different points.
 */
static bool cross(MqEdge a, MqEdge b, bool round, MqVec *where)
{
    MqVec on_b;

    return straddles(a, b, round, &on_b) && straddles(b, a, round, where) &&
           mq_vec3_gap(on_b, *where) <= 1e-6 * mq_vec3_gap(a.from, a.to) + 1e-14;
}

static MqGap narrower(MqGap gap, MqVec on_a, MqVec on_b)
{
    double length = mq_vec3_gap(on_a, on_b);
    return length < gap.length ? (MqGap){length, on_a, on_b} : gap;
}

MqGap mq_edges_gap(MqEdge a, MqEdge b, bool round)
{
    MqGap gap = {INFINITY, a.from, b.from};
    MqVec where;

    if (is_point(a))
        return narrower(gap, a.from, nearest_on(b, a.from, round));
    gap = narrower(gap, nearest_on(a, b.from, round), b.from);
    if (is_point(b))
        return gap;
    if (cross(a, b, round, &where))
        return (MqGap){0, where, where};
    gap = narrower(gap, nearest_on(a, b.to, round), b.to);
    gap = narrower(gap, a.from, nearest_on(b, a.from, round));
    return narrower(gap, a.to, nearest_on(b, a.to, round));
}

typedef struct Descent {
    const MqBody *a, *b;
    const double *limit;
    void (*visit)(void *context, MqEdge a, MqEdge b);
    void *context;
} Descent;

static double branches_gap(const Descent *descent, uint32_t i, uint32_t j)
{
    const MqBody *a = descent->a, *b = descent->b;

    if (a->round)
        return mq_vec3_gap(a->caps[i].center, b->caps[j].center) - a->caps[i].chord -
               b->caps[j].chord;

    MqPoint gap = mq_box_gap(mq_rect_box(a->branches[i].rect), mq_rect_box(b->branches[j].rect));
    gap.x *= a->x_scale;
    return sqrt(gap.x * gap.x + gap.y * gap.y);
}

static void visit_leaves(const Descent *descent, const MqBranch *a, const MqBranch *b)
{
    for (uint32_t i = a->first; i + 1 < a->first + a->count; i++) {
        MqEdge edge = {mq_body_vertex(descent->a, i), mq_body_vertex(descent->a, i + 1)};
        for (uint32_t j = b->first; j + 1 < b->first + b->count; j++)
            descent->visit(
                descent->context, edge,
                (MqEdge){mq_body_vertex(descent->b, j), mq_body_vertex(descent->b, j + 1)});
    }
}

static void descend(const Descent *descent, uint32_t i, uint32_t j)
{
    const MqBranch *a = &descent->a->branches[i], *b = &descent->b->branches[j];

    if (a->leaf && b->leaf) {
        visit_leaves(descent, a, b);
        return;
    }

    bool open_a = a->end - i >= b->end - j;
    uint32_t is[2] = {open_a ? i + 1 : i, open_a ? a[1].end : i};
    uint32_t js[2] = {open_a ? j : j + 1, open_a ? j : b[1].end};
    double gaps[2] = {branches_gap(descent, is[0], js[0]), branches_gap(descent, is[1], js[1])};
    int nearer = gaps[1] < gaps[0];
    if (gaps[nearer] <= *descent->limit)
        descend(descent, is[nearer], js[nearer]);
    if (gaps[!nearer] <= *descent->limit)
        descend(descent, is[!nearer], js[!nearer]);
}

void mq_bodies_visit(const MqBody *a, const MqBody *b, const double *limit,
                     void (*visit)(void *context, MqEdge a, MqEdge b), void *context)
{
    Descent descent = {a, b, limit, visit, context};

    if (branches_gap(&descent, 0, 0) <= *limit)
        descend(&descent, 0, 0);
}

typedef struct Narrowest {
    MqGap gap;
    double limit;
    bool round;
} Narrowest;

static void keep_narrowest(void *context, MqEdge a, MqEdge b)
{
    Narrowest *best = context;
    MqGap gap = mq_edges_gap(a, b, best->round);

    if (gap.length <= best->limit) {
        best->gap = gap;
        best->limit = gap.length > 0 ? gap.length : -INFINITY;
    }
}

MqGap mq_bodies_gap(const MqBody *a, const MqBody *b, double limit)
{
    Narrowest best = {.gap.length = INFINITY, .limit = limit, .round = a->round};

    mq_bodies_visit(a, b, &best.limit, keep_narrowest, &best);
    return best.gap;
}
