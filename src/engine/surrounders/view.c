#include "engine/surrounders/view.h"

#include "engine/geom/sphere.h"

/* On the globe an edge has no exact points. In the plane this only keeps squares from vanishing. */
#define TOUCHING_METRES 1e-5
#define TOUCHING_IN_PLANE 1e-100

/* While scales change by less than this share, degrees times a scale make a usable map. */
#define MOST_BEND 0.05

/* Radians of arc beyond which the map stretches too much to bound anything. */
#define MOST_ARC 2.5

MqView mq_view_from(const MqSpace *space, MqPoint center, double max_distance)
{
    if (!space->round)
        return (MqView){space, center, max_distance, TOUCHING_IN_PLANE, {1, 1}, 0};

    double flat = (1 - space->spheroid.f) * (1 - space->spheroid.f);
    double sine = sin(center.y * MQ_RADIANS), cosine = cos(center.y * MQ_RADIANS);
    double squeeze = 1 - (1 - flat) * sine * sine;
    double degree = space->spheroid.a / sqrt(squeeze) * MQ_RADIANS;

    return (MqView){.space = space,
                    .center = center,
                    .range = mq_min(max_distance, MQ_LONGEST_RAY * (space->spheroid.a / 6378137)),
                    .touching = TOUCHING_METRES,
                    .scale = {degree * cosine, degree * flat / squeeze},
                    .bend = (1 + fabs(sine / cosine)) / space->least_radius};
}

static double furthest_in(MqBox box)
{
    return mq_max(-box.min_x, box.max_x) + mq_max(-box.min_y, box.max_y);
}

static MqBox padded(MqBox box, double pad)
{
    return mq_box_pad(box, pad, pad);
}

/* A disc of the globe is wider on the map, the further out it lies. */
static double mapped_radius(const MqView *view, MqPoint local, double radius)
{
    if (view->space->round) {
        double arc = (mq_length(local) + radius) / view->space->least_radius + 1e-9;
        radius = arc < MOST_ARC ? radius * 1.01 * arc / sin(arc) : INFINITY;
    }
    return radius + 2 * view->touching;
}

/* False where the box is too far from the centre, or that is too near a pole. */
static bool scale_box(const MqView *view, MqBox box, double pad, MqBox *local)
{
    MqPoint center = view->center, scale = view->scale;

    if (view->space->round)
        center.x += 360 * rint(((box.min_x + box.max_x) / 2 - center.x) / 360);
    *local = (MqBox){(box.min_x - center.x) * scale.x, (box.min_y - center.y) * scale.y,
                     (box.max_x - center.x) * scale.x, (box.max_y - center.y) * scale.y};
    if (!view->space->round) {
        *local = padded(*local, pad * (1 + 1e-9) + 2 * view->touching);
        return true;
    }

    double reach = furthest_in(*local) + pad;
    *local = padded(*local, pad + reach * reach * view->bend + 2 * view->touching);
    return reach * view->bend < MOST_BEND;
}

/* A disc of the globe around a box: its middle on the map, and its radius. */
static MqPoint enclose(const MqView *view, MqBox box, double *radius)
{
    double south = mq_max(box.min_y, -90), north = mq_min(box.max_y, 90);
    double widest = cos(mq_max(0, mq_max(south, -north)) * MQ_RADIANS);
    MqPoint size = {(box.max_x - box.min_x) * widest, north - south};

    *radius = mq_length(size) / 2 * MQ_RADIANS * view->space->most_radius;
    return mq_space_to_local(view->space, view->center,
                             (MqPoint){(box.min_x + box.max_x) / 2, (south + north) / 2});
}

MqBox mq_view_box(const MqView *view, MqBox box, double pad)
{
    MqBox local;
    double radius;

    if (scale_box(view, box, pad, &local))
        return local;

    MqPoint middle = enclose(view, box, &radius);
    return padded(mq_box_of(middle), mapped_radius(view, middle, radius + pad));
}

int mq_view_unmap(const MqView *view, MqBox local, MqBox boxes[2])
{
    MqPoint center = view->center, scale = view->scale;
    double reach = furthest_in(local);
    MqBox wider = padded(local, 2 * reach * reach * view->bend);

    boxes[0] = (MqBox){center.x + wider.min_x / scale.x, center.y + wider.min_y / scale.y,
                       center.x + wider.max_x / scale.x, center.y + wider.max_y / scale.y};
    if (!view->space->round ||
        (reach * view->bend < MOST_BEND && boxes[0].min_x > -180 && boxes[0].max_x < 180))
        return 1;

    /* No distance is longer on the globe than on the map. */
    MqPoint half = {(local.max_x - local.min_x) / 2, (local.max_y - local.min_y) / 2};
    MqPoint middle = mq_space_from_local(view->space, center,
                                         (MqPoint){local.min_x + half.x, local.min_y + half.y});
    return mq_space_cover(view->space, (MqGeom){middle, NULL}, mq_length(half), boxes);
}

/* Between the two corners at which a box that does not hold the centre ends. */
static MqSpan span_of(MqBox box)
{
    bool north = box.min_y > 0, south = box.max_y<0, east = box.min_x> 0, west = box.max_x < 0;
    MqPoint first = {north || (east && !south) ? box.min_x : box.max_x,
                     east || (south && !west) ? box.max_y : box.min_y};
    MqPoint last = {north || (west && !south) ? box.max_x : box.min_x,
                    west || (south && !east) ? box.max_y : box.min_y};

    return (MqSpan){(mq_ray_after(first) - MQ_SPARE_RAYS) & (MQ_RAYS - 1),
                    (mq_ray_after(last) + MQ_SPARE_RAYS) & (MQ_RAYS - 1)};
}

static MqExtent extent_of(const MqView *view, MqBox local, double least)
{
    double gap = mq_length(mq_box_gap(local, (MqBox){0, 0, 0, 0}));
    MqExtent extent = {{0, MQ_RAYS}, mq_max(gap, least)};

    if (extent.distance * MQ_DEPTH_TRUST > view->range)
        extent.distance = INFINITY;
    else if (gap > 0)
        extent.span = span_of(local);
    return extent;
}

MqExtent mq_view_disc(const MqView *view, MqPoint local, double radius)
{
    return extent_of(view, padded(mq_box_of(local), mapped_radius(view, local, radius)),
                     mq_length(local) - radius * (1 + 1e-9) - 2 * view->touching);
}

MqExtent mq_view_extent(const MqView *view, MqBox box, double pad)
{
    MqBox local;
    double radius;

    if (scale_box(view, box, pad, &local))
        return extent_of(view, local, 0);

    MqPoint middle = enclose(view, box, &radius);
    return mq_view_disc(view, middle, radius + pad);
}
