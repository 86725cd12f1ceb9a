#include "engine/geom/zone.h"

#include "engine/geom/edges.h"
#include "engine/geom/plane.h"

/* On the globe an edge has no exact points, so what is this many metres from it touches it. */
#define TOUCHING 1e-5

static const MqSpace plane = {.least_radius = 1, .most_radius = 1};

static void narrow(MqSubject *subject, double clearance)
{
    subject->clearance = mq_min(subject->clearance, mq_max(0, clearance));
}

static double gap_distance(const MqSpace *space, const MqBody *body, MqGap gap)
{
    if (!space->round || gap.length == INFINITY)
        return gap.length;
    return mq_space_distance(space, mq_body_coordinates(body, gap.on_a),
                             mq_body_coordinates(body, gap.on_b));
}

double mq_distance(const MqSpace *space, MqGeom a, MqGeom b)
{
    MqBody one, other;

    if (!a.shape && !b.shape)
        return mq_space_distance(space, a.at, b.at);
    mq_body_init(&one, a, space->round);
    mq_body_init(&other, b, space->round);
    if (mq_bodies_nest(&one, &other))
        return 0;
    return gap_distance(space, &one, mq_bodies_gap(&one, &other, INFINITY));
}

/* Edges so close that only exact arithmetic can tell whether they touch are left to GEOS. */
static bool shapes_touch(MqShape *shape, MqGeom other)
{
    MqBody a, b;
    MqBox box = mq_geom_box(other);
    double hair =
        1e-9 * (mq_max(-box.min_x, box.max_x) + mq_max(-box.min_y, box.max_y) +
                (shape->box.max_x - shape->box.min_x) + (shape->box.max_y - shape->box.min_y));

    mq_body_init(&a, mq_geom_of(shape), false);
    mq_body_init(&b, other, false);
    double gap = mq_bodies_gap(&a, &b, hair).length;
    int exact = gap <= hair ? mq_geos_intersects(shape, other) : -1;
    return exact >= 0 ? exact : gap == 0 || mq_bodies_nest(&a, &b);
}

static bool point_touches(MqShape *shape, MqPoint point)
{
    return mq_plane_covers(shape, point) ||
           (shape->has_thin && shapes_touch(shape, (MqGeom){point, NULL}));
}

static bool touches(MqGeom anchor, MqSubject *subject)
{
    MqGeom object = subject->geom;

    if (object.shape)
        return anchor.shape ? shapes_touch(anchor.shape, object)
                            : point_touches(object.shape, anchor.at);
    if (!anchor.shape) {
        narrow(subject, hypot((anchor.at.x - object.at.x) * subject->scale.x,
                              (anchor.at.y - object.at.y) * subject->scale.y));
        return mq_point_equal(anchor.at, object.at);
    }
    return mq_plane_locate(anchor.shape, object.at, subject->scale, &subject->clearance) ||
           (anchor.shape->has_thin && shapes_touch(anchor.shape, object));
}

/* The distance to straight edges. For lon/lat, the nearest points are found on a local map. */
static double straight_distance(const MqSpace *space, MqGeom anchor, const MqSubject *subject)
{
    MqBody a, b;

    mq_body_init(&a, anchor, false);
    mq_body_init(&b, subject->geom, false);
    a.x_scale = b.x_scale = subject->scale.x / subject->scale.y;
    return gap_distance(space, &a, mq_bodies_gap(&a, &b, INFINITY));
}

static bool touch_holds(const MqSpace *space, MqGeom anchor, double margin, MqSubject *subject)
{
    double clearance = subject->clearance;

    if (touches(anchor, subject))
        return true;
    if (margin == 0)
        return false;

    double distance = straight_distance(space, anchor, subject);
    subject->clearance = clearance;
    narrow(subject, fabs(margin - distance));
    return distance <= margin;
}

static bool points_are_near(const MqSpace *space, MqPoint anchor, double distance,
                            MqSubject *subject)
{
    double apart = mq_space_distance(space, anchor, subject->geom.at);

    narrow(subject, fabs(apart - distance));
    return apart <= distance;
}

static bool near_holds(const MqSpace *space, MqGeom anchor, double distance, MqSubject *subject)
{
    MqBody a, b;

    if (!anchor.shape && !subject->geom.shape)
        return points_are_near(space, anchor.at, distance, subject);
    if (space->round && distance == 0 && !subject->geom.shape) {
        double angle = (subject->clearance + 1) / space->least_radius;
        bool inside = mq_sphere_locate(anchor.shape, mq_sphere_vector(subject->geom.at), &angle);
        if (angle * space->least_radius > 2 * TOUCHING) {
            narrow(subject, angle * space->least_radius);
            return inside;
        }
    }
    if (space->round)
        distance = mq_max(distance, TOUCHING);
    mq_body_init(&a, anchor, space->round);
    mq_body_init(&b, subject->geom, space->round);

    /* A chord is shorter than its arc, so what lies beyond this limit is beyond the clearance. */
    bool nested = mq_bodies_nest(&a, &b);
    double beyond = nested ? subject->clearance - distance : subject->clearance + distance;
    MqGap gap = mq_bodies_gap(&a, &b, beyond / space->least_radius);
    if (gap.length == INFINITY)
        return nested;

    double angle = space->round ? mq_chord_angle(gap.length) : gap.length;
    double least = angle * space->least_radius, most = angle * space->most_radius;
    narrow(subject, nested ? least + distance * (space->least_radius / space->most_radius)
                           : mq_max(least - distance, distance - most));
    return nested || most <= distance ||
           (least <= distance && gap_distance(space, &a, gap) <= distance);
}

typedef struct Window {
    const MqSpace *space;
    MqPoint center;
} Window;

static MqPoint into_window(const void *context, MqPoint point)
{
    const Window *window = context;
    return mq_space_to_local(window->space, window->center, point);
}

static bool window_holds(const MqSpace *space, const MqZone *zone, double margin,
                         MqSubject *subject)
{
    /* Within 4,000 km of its centre, the projection stretches nothing by a tenth. */
    const double stretch = 1.1, trusted = 4e6;
    MqSubject local = {mq_geom_project(subject->geom, into_window, &(Window){space, zone->geom.at}),
                       {1, 1},
                       subject->clearance * stretch};
    bool holds = touch_holds(&plane, mq_geom_of(zone->window), margin, &local);

    narrow(subject,
           hypot(local.geom.at.x, local.geom.at.y) < trusted ? local.clearance / stretch : 0);
    mq_geom_release(local.geom);
    return holds;
}

bool mq_zone_holds(const MqSpace *space, const MqZone *zone, double margin, MqSubject *subject)
{
    if (zone->rule == MQ_RULE_TOUCH)
        return touch_holds(space, zone->geom, margin, subject);
    if (zone->rule == MQ_RULE_NEAR)
        return near_holds(space, zone->geom, zone->distance + margin, subject);
    return window_holds(space, zone, margin, subject);
}

double mq_zone_reach(const MqZone *zone)
{
    if (zone->rule != MQ_RULE_WINDOW)
        return zone->distance;

    MqBox box = zone->window->box;
    return hypot(mq_max(-box.min_x, box.max_x), mq_max(-box.min_y, box.max_y));
}
