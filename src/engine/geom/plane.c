#include "engine/geom/plane.h"

#include "engine/geom/sketch.h"

/* Whether the point is on an edge; if not, adds the edges that cross the ray going east from it. */
static bool wind(const MqPoint *points, uint32_t count, MqPoint p, int *turns)
{
    for (uint32_t i = 0; i + 1 < count; i++) {
        MqPoint a = points[i], b = points[i + 1];
        if (mq_min(a.y, b.y) > p.y || mq_max(a.y, b.y) < p.y)
            continue;

        /* PostGIS rounds this product the same way, so a point near an edge falls on its side. */
        double side = (b.x - a.x) * (p.y - a.y) - (p.x - a.x) * (b.y - a.y);
        if (side == 0 && mq_min(a.x, b.x) <= p.x && p.x <= mq_max(a.x, b.x))
            return true;
        *turns += ((side > 0) & (p.y < b.y)) - ((side < 0) & (p.y < a.y));
    }
    return false;
}

bool mq_plane_covers(const MqShape *shape, MqPoint point)
{
    int winding = 0;

    if (!shape->has_area || !mq_box_holds(shape->box, point))
        return false;
    for (uint32_t i = 0; i < shape->branches[0].end;) {
        const MqBranch *branch = &shape->branches[i++];
        MqRect rect = branch->rect;
        int turns = 0;

        if ((point.y < rect.min_y) | (point.y > rect.max_y) | (point.x > rect.max_x) |
            (branch->whole & (point.x < rect.min_x)))
            i = branch->end;
        else if (branch->leaf && branch->winding &&
                 wind(shape->points + branch->first, branch->count, point, &turns))
            return true;
        winding += turns * branch->winding;
    }
    return winding != 0;
}

typedef struct Probe {
    const MqShape *shape;
    MqPoint point, scale;
} Probe;

static double rect_gap_squared(const Probe *probe, MqRect rect)
{
    MqPoint gap = mq_box_gap(mq_rect_box(rect), mq_box_of(probe->point));
    double x = gap.x * probe->scale.x, y = gap.y * probe->scale.y;

    return x * x + y * y;
}

static double edges_gap_squared(const Probe *probe, const MqBranch *leaf, double least)
{
    const MqPoint *points = probe->shape->points + leaf->first;
    double ax = (points[0].x - probe->point.x) * probe->scale.x;
    double ay = (points[0].y - probe->point.y) * probe->scale.y;

    for (uint32_t i = 1; i < leaf->count; i++) {
        double bx = (points[i].x - probe->point.x) * probe->scale.x;
        double by = (points[i].y - probe->point.y) * probe->scale.y;
        double dx = bx - ax, dy = by - ay;
        double along = mq_max(0, mq_min(-(ax * dx + ay * dy) / (dx * dx + dy * dy + DBL_MIN), 1));
        double x = ax + along * dx, y = ay + along * dy;

        least = mq_min(x * x + y * y, least);
        ax = bx;
        ay = by;
    }
    return least;
}

static double branch_gap_squared(const Probe *probe, const MqBranch *branch, double least)
{
    if (branch->leaf)
        return edges_gap_squared(probe, branch, least);

    const MqBranch *children[2] = {branch + 1, &probe->shape->branches[branch[1].end]};
    double gaps[2] = {rect_gap_squared(probe, children[0]->rect),
                      rect_gap_squared(probe, children[1]->rect)};
    int nearer = gaps[1] < gaps[0];
    if (gaps[nearer] < least)
        least = branch_gap_squared(probe, children[nearer], least);
    if (gaps[!nearer] < least)
        least = branch_gap_squared(probe, children[!nearer], least);
    return least;
}

double mq_plane_edge_gap(const MqShape *shape, MqPoint point, MqPoint scale, double limit)
{
    Probe probe = {shape, point, scale};

    if (rect_gap_squared(&probe, shape->branches[0].rect) >= limit * limit)
        return limit;

    double least = branch_gap_squared(&probe, shape->branches, limit * limit);
    return least < limit * limit ? sqrt(least) : limit;
}

bool mq_plane_locate(const MqShape *shape, MqPoint point, MqPoint scale, double *clearance)
{
    MqPoint gap = mq_box_gap(shape->box, mq_box_of(point));
    double x = gap.x * scale.x, y = gap.y * scale.y;
    bool inside = false;

    if (x * x + y * y > *clearance * *clearance)
        return false;

    double sketched = shape->sketch ? mq_sketch_locate(shape, point, scale, &inside) : 0;
    if (sketched > 0) {
        *clearance = mq_min(*clearance, sketched);
        return inside;
    }
    *clearance = mq_plane_edge_gap(shape, point, scale, *clearance);
    return mq_plane_covers(shape, point);
}
