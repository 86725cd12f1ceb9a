/*
 * Turns an object into lines over spans of rays. What an edge gives depends on that edge and the
 * centre alone, and a vertex always gives the same ray, so edges that share one leave no crack.
 */
#include "engine/geom/edges.h"
#include "engine/surrounders/sight.h"

/* The line of an edge that spans fewer rays is seen too nearly end on to give a distance. */
#define END_ON_RAYS 2048

/* Metres of a great circle that may be drawn straight on the map. */
#define LONGEST_STRAIGHT 1000.0

/* The near side of a disc is drawn as this many chords, which cut off 0.5 % of its radius. */
#define DISC_CHORDS 16

typedef struct Silhouette {
    const MqSight *sight;
    const MqView *view;
    MqShape *shape;
    MqSlot object;
    bool took;
} Silhouette;

/* An edge on the map, running clockwise. */
typedef struct Segment {
    MqPoint from, to;
    MqSpan span;
} Segment;

static double dot(MqPoint a, MqPoint b)
{
    return a.x * b.x + a.y * b.y;
}

static void add_line(Silhouette *it, MqSpan span, MqLine line)
{
    it->took |= mq_horizon_merge(it->sight->horizon, span, line, it->object);
}

/* Every ray starts on an object that holds or touches the centre. */
static void add_contact(Silhouette *it)
{
    add_line(it, (MqSpan){0, MQ_RAYS}, MQ_LINE_CONTACT);
}

/* It stands square to its few rays at its far end, so that nothing shows through. */
static void add_end_on(Silhouette *it, Segment segment)
{
    double one = mq_length(segment.from), other = mq_length(segment.to);
    double scale = 1 / (one * mq_min(mq_max(one, other), it->view->range));

    if (mq_min(one, other) < it->view->range)
        add_line(it, segment.span, (MqLine){segment.from.x * scale, segment.from.y * scale});
}

/* Cuts off what is out of range, where any edge on the same line is cut. False if that is all. */
static bool cut_to_range(Segment *segment, MqLine line, double range)
{
    double gap = 1 / mq_length((MqPoint){line.x, line.y});
    MqPoint out = {line.x * gap, line.y * gap}, along = {out.y, -out.x};
    double from = dot(segment->from, along), to = dot(segment->to, along);
    double half = gap < range ? sqrt((range - gap) * (range + gap)) : 0;

    if (half == 0 || from >= half || to <= -half)
        return false;
    if (from < -half) {
        segment->from = (MqPoint){out.x * gap - along.x * half, out.y * gap - along.y * half};
        segment->span.from = mq_ray_after(segment->from);
    }
    if (to > half) {
        segment->to = (MqPoint){out.x * gap + along.x * half, out.y * gap + along.y * half};
        segment->span.to = mq_ray_after(segment->to);
    }
    return true;
}

static void add_segment(Silhouette *it, Segment segment, MqLine line)
{
    double range = it->view->range;

    if (mq_max(dot(segment.from, segment.from), dot(segment.to, segment.to)) > range * range &&
        !cut_to_range(&segment, line, range))
        return;

    /* Rounding can turn a span of nothing inside out, or add a ray to half the circle. */
    MqRay size = mq_span_size(segment.span);
    if (size > 3 * MQ_QUADRANT)
        return;
    if (size > 2 * MQ_QUADRANT)
        segment.span.to = (segment.span.from + 2 * MQ_QUADRANT) & (MQ_RAYS - 1);
    if (size < END_ON_RAYS)
        add_end_on(it, segment);
    else
        add_line(it, segment.span, line);
}

static Segment reversed(Segment segment)
{
    return (Segment){segment.to, segment.from, {segment.span.to, segment.span.from}};
}

/* The ends come with the centre's own coordinates, as taking it from them would round. */
static void add_edge(Silhouette *it, MqPoint center, MqPoint a, MqPoint b)
{
    MqPoint from = {a.x - center.x, a.y - center.y}, to = {b.x - center.x, b.y - center.y};
    double touching = it->view->touching * it->view->touching;

    if (mq_min(dot(from, from), dot(to, to)) <= touching) {
        add_contact(it);
        return;
    }

    Segment segment = {from, to, {mq_ray_after(from), mq_ray_after(to)}};
    if (mq_span_size(segment.span) > 2 * MQ_QUADRANT)
        segment = reversed(segment);
    if (mq_span_size(segment.span) < END_ON_RAYS) {
        add_end_on(it, segment);
        return;
    }

    MqLine line = mq_line_through(center, a, b);
    MqPoint normal = {line.x, line.y}, along = {line.y, -line.x};
    if (dot(from, to) < 0 && !(dot(normal, normal) * touching < 1))
        add_contact(it);
    else if (dot(from, to) < 0 && dot(segment.from, along) > dot(segment.to, along))
        add_segment(it, reversed(segment), line); /* so near that its rays cannot tell the side */
    else
        add_segment(it, segment, line);
}

static MqPoint on_map(const Silhouette *it, MqPoint point)
{
    return mq_space_to_local(it->view->space, it->view->center, point);
}

/* Halves a great circle until its parts are straight on the map, or hidden. */
static void add_arc(Silhouette *it, MqPoint a, MqPoint b, MqPoint local_a, MqPoint local_b)
{
    if (mq_length((MqPoint){local_b.x - local_a.x, local_b.y - local_a.y}) <= LONGEST_STRAIGHT) {
        add_edge(it, (MqPoint){0, 0}, local_a, local_b);
        return;
    }

    MqVec from = mq_sphere_vector(a), to = mq_sphere_vector(b);
    MqPoint middle = mq_sphere_lon_lat(mq_vec3_add(from, to)), local = on_map(it, middle);
    double radius = mq_chord_angle(mq_vec3_gap(from, to)) / 2 * it->view->space->most_radius;
    if (mq_sight_misses(it->sight, mq_view_disc(it->view, local, radius)))
        return;
    add_arc(it, a, middle, local_a, local);
    add_arc(it, middle, b, local, local_b);
}

static void add_path(Silhouette *it, const MqPoint *points, uint32_t count)
{
    bool round = it->view->space->round;
    MqPoint before = round ? on_map(it, points[0]) : points[0];

    for (const MqPoint *point = points + 1; point < points + count; point++) {
        if (mq_point_equal(point[-1], *point))
            continue;

        MqPoint here = round ? on_map(it, *point) : *point;
        if (round)
            add_arc(it, point[-1], *point, before, here);
        else
            add_edge(it, it->view->center, before, here);
        before = here;
    }
}

static MqExtent branch_extent(const Silhouette *it, uint32_t index)
{
    const MqSpace *space = it->view->space;

    if (!space->round)
        return mq_view_extent(it->view, mq_rect_box(it->shape->branches[index].rect), 0);

    MqCap cap = mq_shape_globe(it->shape)->caps[index];
    return mq_view_extent(it->view, mq_box_of(mq_sphere_lon_lat(cap.center)),
                          mq_chord_angle(cap.chord) * space->most_radius);
}

static void add_branch(Silhouette *it, uint32_t index)
{
    const MqBranch *branch = &it->shape->branches[index];

    if (branch->leaf) {
        add_path(it, it->shape->points + branch->first, branch->count);
        return;
    }

    uint32_t children[2] = {index + 1, branch[1].end};
    MqExtent extents[2] = {branch_extent(it, children[0]), branch_extent(it, children[1])};
    int nearer = extents[1].distance < extents[0].distance;
    mq_interrupt();
    for (int i = 0; i < 2; i++)
        if (!mq_sight_misses(it->sight, extents[nearer ^ i]))
            add_branch(it, children[nearer ^ i]);
}

/* The chords run from tangent to tangent, so the disc hides exactly the directions it should. */
static void add_disc(Silhouette *it, MqPoint point)
{
    MqPoint middle = on_map(it, point), before = middle;
    double radius = it->sight->object_radius, distance = mq_length(middle);

    if (distance <= radius + it->view->touching) {
        add_contact(it);
        return;
    }
    if (mq_sight_misses(it->sight, mq_view_disc(it->view, middle, radius)))
        return;

    double share = radius / distance, half = acos(share);
    for (int i = 0; i <= DISC_CHORDS; i++) {
        double angle = half * (2.0 * i / DISC_CHORDS - 1);
        double out = 1 - share * cos(angle), aside = share * sin(angle);
        MqPoint here = {middle.x * out + middle.y * aside, middle.y * out - middle.x * aside};
        if (i > 0)
            add_edge(it, (MqPoint){0, 0}, before, here);
        before = here;
    }
}

static bool holds_center(const Silhouette *it)
{
    bool round = it->view->space->round;
    MqPoint center = it->view->center;
    MqBody body;

    mq_body_init(&body, mq_geom_of(it->shape), round);
    return mq_body_covers(&body, round ? mq_sphere_vector(center) : (MqVec){center.x, center.y, 0});
}

static void add_shape(Silhouette *it)
{
    const MqShape *shape = it->shape;
    double radius = shape->has_thin ? it->sight->object_radius : 0;
    MqExtent extent =
        mq_view_extent(it->view, mq_space_box(it->view->space, mq_geom_of(it->shape)), radius);

    if (mq_sight_misses(it->sight, extent))
        return;
    if (extent.distance == 0 && holds_center(it)) {
        add_contact(it);
        return;
    }
    add_branch(it, 0);
    for (uint32_t i = 0; radius > 0 && i < shape->ring_count; i++)
        if (shape->rings[i].kind == MQ_RING_POINT)
            add_disc(it, shape->points[shape->rings[i].first]);
}

bool mq_sight_add(const MqSight *sight, MqSlot object)
{
    MqGeom geom = mq_object_geom(sight->horizon->table, object);
    Silhouette it = {sight, &sight->view, geom.shape, object, false};

    if (geom.shape)
        add_shape(&it);
    else if (sight->object_radius > 0)
        add_disc(&it, geom.at);
    return it.took;
}
