/*
 * The boundaries in a circle. A circle is convex, so the edges that a straight line from its centre
 * crosses say whether an area holds the device, however the rest of the area runs.
 */
#include "wire.h"

typedef struct Tally {
    double x, y;       /* the device, in quanta */
    double at_x, at_y; /* the last vertex read */
    double gap_squared;
    bool in_area;
} Tally;

double cmq_segment_gap_squared(double ax, double ay, double bx, double by)
{
    double dx = bx - ax, dy = by - ay;
    double along = -(ax * dx + ay * dy), whole = dx * dx + dy * dy;
    double share = along <= 0 ? 0 : along >= whole ? 1 : along / whole;
    double x = ax + share * dx, y = ay + share * dy;

    return x * x + y * y;
}

/* A vertex on the line counts as to its right, for both of its edges. */
static bool crosses(const Tally *tally, double ax, double ay, double bx, double by)
{
    double origin_side = ax * by - ay * bx;
    double device_side = (ax - tally->x) * (by - tally->y) - (ay - tally->y) * (bx - tally->x);

    return (tally->x * ay > tally->y * ax) != (tally->x * by > tally->y * bx) &&
           (origin_side > 0) != (device_side > 0);
}

static void read_vertex(CmqReader *body, Tally *tally)
{
    tally->at_x += (double)cmq_read_signed(body);
    tally->at_y += (double)cmq_read_signed(body);
}

static void read_chain(CmqReader *body, Tally *tally, uint64_t edges, bool bounds_area)
{
    read_vertex(body, tally);
    for (; edges > 0 && !body->broken; edges--) {
        double ax = tally->at_x, ay = tally->at_y;
        read_vertex(body, tally);

        double gap = cmq_segment_gap_squared(ax - tally->x, ay - tally->y, tally->at_x - tally->x,
                                             tally->at_y - tally->y);
        if (gap < tally->gap_squared)
            tally->gap_squared = gap;
        if (bounds_area && crosses(tally, ax, ay, tally->at_x, tally->at_y))
            tally->in_area = !tally->in_area;
    }
}

/* Whether the device is on the origin's side of one fence by more than the fence's slack. */
static bool fence_allows(CmqReader *body, double x, double y)
{
    uint64_t flags = cmq_read_uint(body, 1);
    double distance = (double)cmq_read_varint(body);
    double slack = (double)cmq_read_varint(body);
    double inner = distance - slack, outer = distance + slack;
    Tally tally = {x, y, 0, 0, 4 * outer * outer + 1, flags & CMQ_FENCE_AREA_HOLDS_ORIGIN};

    for (uint64_t chain; (chain = cmq_read_varint(body)) != 0;)
        read_chain(body, &tally, chain / 2, chain % 2);
    if (!(flags & CMQ_FENCE_HOLDS_ORIGIN))
        return !tally.in_area && tally.gap_squared > outer * outer;
    if (inner > 0)
        return tally.in_area || tally.gap_squared < inner * inner;
    return tally.in_area && tally.gap_squared > inner * inner;
}

bool cmq_fences_allow(CmqReader *body, const CmqPlace *place)
{
    bool allowed = cmq_circle_allows(body, place);
    double quantum = cmq_read_f32(body);

    while (allowed && body->at < body->end)
        allowed = fence_allows(body, place->x / quantum, place->y / quantum);
    return allowed;
}
