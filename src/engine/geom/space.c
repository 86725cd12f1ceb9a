#include "engine/geom/space.h"

#include "engine/geom/sphere.h"

/* Up to here a corrected chord is within 0.02 mm of the geodesic, at a tenth of its cost. */
#define SHORT_CHORD 10000.0

/* Beyond this, the 1 % that the spherical bound gives away would hide a whole town. */
#define FAR_AWAY 100000.0

/* Degrees that absorb rounding, and make a box at the antimeridian reach the other side. */
#define HAIR 1e-9

/* Squares of larger planar coordinates would overflow the indexes' floats. */
#define PLANE_LIMIT 1e15

void mq_space_init(MqSpace *space, double axis, double flattening)
{
    *space = (MqSpace){.round = axis > 0, .least_radius = 1, .most_radius = 1};
    if (!space->round)
        return;
    geod_init(&space->spheroid, axis, flattening);
    space->least_radius = axis * (1 - flattening) * (1 - flattening);
    space->most_radius = axis / (1 - flattening);
}

const char *mq_space_problem(const MqSpace *space, MqGeom geom)
{
    MqBox box = mq_geom_box(geom);
    double x = mq_max(-box.min_x, box.max_x), y = mq_max(-box.min_y, box.max_y);

    if (!isfinite(geom.at.x) || !isfinite(geom.at.y))
        return "a coordinate is NaN or infinite";
    if (!space->round)
        return x > PLANE_LIMIT || y > PLANE_LIMIT ? "a coordinate is beyond 1e15" : NULL;
    if (y > 90)
        return x <= 90 && y <= 360
                   ? "latitude is beyond 90 degrees; are longitude and latitude swapped?"
                   : "latitude is beyond 90 degrees";
    return x > 360 ? "longitude is beyond 360 degrees" : NULL;
}

MqPoint mq_space_scale(const MqSpace *space, MqPoint at)
{
    double degree = space->most_radius * MQ_RADIANS;
    return space->round ? (MqPoint){degree * cos(at.y * MQ_RADIANS), degree} : (MqPoint){1, 1};
}

static double highest_latitude(MqBox box)
{
    return mq_max(-box.min_y, box.max_y);
}

/* Grows a box by an angle of arc in every direction. */
static MqBox widen(MqBox box, double degrees)
{
    box = mq_box_pad(box, 0, degrees + HAIR);
    if (highest_latitude(box) >= 90)
        return mq_box_pad(box, 360, 0);
    return mq_box_pad(box, degrees / cos(highest_latitude(box) * MQ_RADIANS) + HAIR, 0);
}

/* Great circles bow towards the pole, and past 180 degrees they go round the other way. */
static MqBox shape_box(MqShape *shape)
{
    MqBox box = shape->box;

    if (box.max_x - box.min_x >= 170) {
        MqCap cap = mq_shape_globe(shape)->caps[0];
        MqBox round =
            widen(mq_box_of(mq_sphere_lon_lat(cap.center)), mq_chord_angle(cap.chord) / MQ_RADIANS);
        return (MqBox){-180, mq_min(round.min_y, box.min_y), 180, mq_max(round.max_y, box.max_y)};
    }

    double bow = 1 / cos((box.max_x - box.min_x) / 2 * MQ_RADIANS);
    if (box.max_y > 0)
        box.max_y = mq_max(box.max_y, atan(tan(box.max_y * MQ_RADIANS) * bow) / MQ_RADIANS);
    if (box.min_y < 0)
        box.min_y = mq_min(box.min_y, atan(tan(box.min_y * MQ_RADIANS) * bow) / MQ_RADIANS);
    return box;
}

static MqBox shift(MqBox box, double degrees)
{
    return (MqBox){box.min_x + degrees, box.min_y, box.max_x + degrees, box.max_y};
}

int mq_space_cover(const MqSpace *space, MqGeom geom, double pad, MqBox boxes[2])
{
    if (!space->round) {
        boxes[0] = mq_box_pad(mq_geom_box(geom), pad * (1 + 1e-9), pad * (1 + 1e-9));
        return 1;
    }

    MqBox box = widen(geom.shape ? shape_box(geom.shape) : mq_box_of(geom.at),
                      mq_min(180, pad / space->least_radius / MQ_RADIANS));
    if (box.max_x - box.min_x >= 360) {
        boxes[0] = (MqBox){-180, box.min_y, 180, box.max_y};
        return 1;
    }
    if (box.min_x < -180 || box.min_x >= 180)
        box = shift(box, -360 * floor((box.min_x + 180) / 360));
    boxes[0] = box;
    if (box.max_x < 180)
        return 1;
    boxes[0].max_x = 180;
    boxes[1] = (MqBox){-180, box.min_y, box.max_x - 360, box.max_y};
    return 2;
}

MqBox mq_space_box(const MqSpace *space, MqGeom geom)
{
    MqBox boxes[2];

    if (!space->round || (!geom.shape && fabs(geom.at.x) <= 180))
        return mq_geom_box(geom);
    return mq_space_cover(space, geom, 0, boxes) == 1 ? boxes[0] : mq_box_union(boxes[0], boxes[1]);
}

MqGauge mq_gauge(const MqSpace *space, MqGeom geom)
{
    MqBox box = mq_space_box(space, geom);
    return (MqGauge){space, box, cos(mq_min(90, highest_latitude(box)) * MQ_RADIANS)};
}

/* No more than the chord of an angle of up to 180 degrees. */
static double chord_below(double degrees)
{
    double angle = degrees * MQ_RADIANS;
    return angle * (1 - angle * angle / 24);
}

static MqPoint box_middle(const MqSpace *space, MqBox box, double *radius)
{
    double width = box.max_x - box.min_x, height = box.max_y - box.min_y;

    *radius = sqrt(width * width + height * height) / 2 * MQ_RADIANS * space->most_radius;
    return (MqPoint){box.min_x + width / 2, mq_max(-90, mq_min(90, box.min_y + height / 2))};
}

double mq_gauge_bound(const MqGauge *gauge, MqBox box)
{
    const MqSpace *space = gauge->space;
    MqPoint gap = mq_box_gap(gauge->box, box);

    if (!space->round)
        return sqrt(gap.x * gap.x + gap.y * gap.y);

    /* The haversine formula, with each term at its least. A cosine falls no faster than its angle.
     */
    MqBox both = mq_box_union(gauge->box, box);
    double east = chord_below(mq_min(gap.x, mq_max(0, 360 - (both.max_x - both.min_x))));
    double north = chord_below(gap.y);
    double cosine = mq_max(0, gauge->cosine - (both.max_y - both.min_y) * MQ_RADIANS);
    double bound = space->least_radius * sqrt(north * north + gauge->cosine * cosine * east * east);
    if (bound > FAR_AWAY) {
        double radii[2];
        double between = mq_space_distance(space, box_middle(space, gauge->box, &radii[0]),
                                           box_middle(space, box, &radii[1]));
        bound = mq_max(bound, between - radii[0] - radii[1]);
    }
    return mq_max(0, bound - 1e-3);
}

/* A point's distance from the axis and from the equator's plane. */
static MqPoint on_meridian(const MqSpace *space, double latitude)
{
    double flat = (1 - space->spheroid.f) * (1 - space->spheroid.f);
    double sine = sin(latitude * MQ_RADIANS), cosine = cos(latitude * MQ_RADIANS);
    double normal = space->spheroid.a / sqrt(1 - (1 - flat) * sine * sine);

    return (MqPoint){normal * cosine, normal * flat * sine};
}

double mq_space_distance(const MqSpace *space, MqPoint a, MqPoint b)
{
    if (!space->round)
        return sqrt((b.x - a.x) * (b.x - a.x) + (b.y - a.y) * (b.y - a.y));

    MqPoint p = on_meridian(space, a.y), q = on_meridian(space, b.y);
    double turn = 2 * sin((b.x - a.x) * (MQ_RADIANS / 2));
    double squared =
        (p.x - q.x) * (p.x - q.x) + (p.y - q.y) * (p.y - q.y) + p.x * q.x * turn * turn;
    double distance;

    if (squared < SHORT_CHORD * SHORT_CHORD)
        distance = sqrt(squared) * (1 + squared / (24 * space->spheroid.a * space->spheroid.a));
    else
        geod_inverse(&space->spheroid, a.y, a.x, b.y, b.x, &distance, NULL, NULL);

    /* Rounding to a micrometre lets mirror images tie, and so fall by id. */
    return (double)(int64_t)(distance * 1e6 + 0.499) / 1e6;
}

MqPoint mq_space_to_local(const MqSpace *space, MqPoint center, MqPoint point)
{
    double distance, azimuth;

    if (!space->round)
        return (MqPoint){point.x - center.x, point.y - center.y};
    geod_inverse(&space->spheroid, center.y, center.x, point.y, point.x, &distance, &azimuth, NULL);
    return (MqPoint){distance * sin(azimuth * MQ_RADIANS), distance * cos(azimuth * MQ_RADIANS)};
}

MqPoint mq_space_from_local(const MqSpace *space, MqPoint center, MqPoint local)
{
    MqPoint point = {center.x + local.x, center.y + local.y};

    if (space->round)
        geod_direct(&space->spheroid, center.y, center.x, atan2(local.x, local.y) / MQ_RADIANS,
                    hypot(local.x, local.y), &point.y, &point.x, NULL);
    return point;
}
