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

typedef enum Side {
    OUTSIDE,
    INSIDE,
    TOO_CLOSE /* within the fence's slack of its border */
} Side;

/* Reads one fence. */
static Side side_of(CmqReader *body, double x, double y)
{
    uint64_t flags = cmq_read_uint(body, 1);
    double distance = (double)cmq_read_varint(body);
    double slack = (double)cmq_read_varint(body);
    double inner = distance - slack, outer = distance + slack;
    Tally tally = {x, y, 0, 0, 4 * outer * outer + 1, flags & CMQ_FENCE_AREA_HOLDS_ORIGIN};

    for (uint64_t chain; (chain = cmq_read_varint(body)) != 0;)
        read_chain(body, &tally, chain / 2, chain % 2);
    if (tally.gap_squared > outer * outer)
        return tally.in_area ? INSIDE : OUTSIDE;
    if (inner > 0)
        return tally.in_area || tally.gap_squared < inner * inner ? INSIDE : TOO_CLOSE;
    return tally.in_area && tally.gap_squared > inner * inner ? INSIDE : TOO_CLOSE;
}

/* Whether the device and another point are both in the circle, and on one side of each fence. */
static bool same_sides(CmqReader *body, const CmqPlace *place, double x, double y)
{
    double radius = cmq_read_f32(body);
    double quantum = cmq_read_f32(body);

    if (!place->moved)
        return true;
    if (!(place->x * place->x + place->y * place->y < radius * radius &&
          x * x + y * y < radius * radius))
        return false;
    while (body->at < body->end) {
        CmqReader again = *body;
        Side side = side_of(body, place->x / quantum, place->y / quantum);
        if (side == TOO_CLOSE || side != side_of(&again, x / quantum, y / quantum))
            return false;
    }
    return true;
}

bool cmq_fences_allow(CmqReader *body, const CmqPlace *place)
{
    return same_sides(body, place, 0, 0);
}

bool cmq_crossings_allow(CmqReader *body, const CmqPlace *place)
{
    return same_sides(body, place, place->last_x, place->last_y);
}
