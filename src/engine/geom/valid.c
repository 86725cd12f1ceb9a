/* Judges anchors: in the plane as GEOS does, and on the globe through a gnomonic projection. */
#include <stdio.h>

#include "engine/geom/space.h"
#include "engine/geom/sphere.h"

static bool flat_is_valid(MqShape *flat, const MqTangent *tangent, char reason[MQ_REASON_SIZE])
{
    MqPoint where = {NAN, NAN};

    if (mq_geos_is_valid(flat, reason, &where))
        return true;
    if (isnan(where.x))
        return false;
    if (tangent)
        where = mq_tangent_lon_lat(tangent, where);

    /* The round trip through the projection spoils the last digits. */
    size_t used = strlen(reason);
    int digits = tangent ? 10 : 15;
    (void)snprintf(reason + used, MQ_REASON_SIZE - used, "[%.*g %.*g]", digits, where.x, digits,
                   where.y);
    return false;
}

static bool rings_are_valid(MqShape *shape, uint32_t first, uint32_t count,
                            char reason[MQ_REASON_SIZE])
{
    MqTangent tangent;
    MqShape *flat = mq_sphere_flatten(shape, first, count, &tangent);
    bool valid = true;

    if (flat) {
        valid = flat_is_valid(flat, &tangent, reason);
        mq_shape_release(flat);
    } else if (mq_shape_part_size(shape, first) < count) {
        for (uint32_t i = first; valid && i < first + count; i += mq_shape_part_size(shape, i))
            valid = rings_are_valid(shape, i, mq_shape_part_size(shape, i), reason);
    }
    return valid;
}

bool mq_shape_is_valid(MqShape *shape, bool great_circles, char reason[MQ_REASON_SIZE])
{
    char unused[MQ_REASON_SIZE];

    if (!great_circles)
        return flat_is_valid(shape, NULL, reason);
    if (mq_shape_globe(shape)->too_wide) {
        (void)snprintf(reason, MQ_REASON_SIZE, "A polygon or an edge does not fit in a hemisphere");
        return false;
    }
    if (rings_are_valid(shape, 0, shape->ring_count, reason))
        return true;

    /* A shape that a map maker cut along the antimeridian touches itself there, harmlessly. */
    return shape->box.min_x < -179.999999 && shape->box.max_x > 179.999999 &&
           flat_is_valid(shape, NULL, unused);
}
