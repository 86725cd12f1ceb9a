#include "engine/geom/sphere.h"

#include "engine/geom/plane.h"

/* A vertex must stay this far inside the hemisphere, or its projection is too large to trust. */
#define LEAST_COSINE 1e-4
#define CENTERING_ROUNDS 2000

MqVec mq_sphere_vector(MqPoint lon_lat)
{
    double lon = lon_lat.x * MQ_RADIANS, lat = lon_lat.y * MQ_RADIANS;
    return (MqVec){cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat)};
}

MqPoint mq_sphere_lon_lat(MqVec v)
{
    return (MqPoint){atan2(v.y, v.x) / MQ_RADIANS,
                     atan2(v.z, sqrt(v.x * v.x + v.y * v.y)) / MQ_RADIANS};
}

static MqVec middle_of(const MqVec *vectors, uint32_t count)
{
    MqVec low = vectors[0], high = vectors[0];

    for (const MqVec *v = vectors; v < vectors + count; v++) {
        low = (MqVec){mq_min(low.x, v->x), mq_min(low.y, v->y), mq_min(low.z, v->z)};
        high = (MqVec){mq_max(high.x, v->x), mq_max(high.y, v->y), mq_max(high.z, v->z)};
    }
    return mq_vec3_unit(mq_vec3_add(low, high));
}

static MqVec furthest_from(MqVec center, const MqVec *vectors, uint32_t count)
{
    MqVec furthest = center;
    double most = 0;

    for (uint32_t i = 0; i < count; i++) {
        MqVec offset = mq_vec3_sub(vectors[i], center);
        if (mq_vec3_dot(offset, offset) > most) {
            most = mq_vec3_dot(offset, offset);
            furthest = vectors[i];
        }
    }
    return furthest;
}

/* A cap beyond a hemisphere is not convex: edges could leave it, so it must stand for everything.
 */
static MqCap cap_of(MqVec center, double chord)
{
    return (MqCap){center, chord < 1.4 ? chord + 1e-14 : 2};
}

static void build_caps(const MqShape *shape, MqGlobe *globe)
{
    for (uint32_t i = shape->branches[0].end; i-- > 0;) {
        const MqBranch *branch = &shape->branches[i];
        if (branch->count > 0) {
            const MqVec *vectors = globe->vectors + branch->first;
            MqVec center = middle_of(vectors, branch->count);
            MqVec rim = furthest_from(center, vectors, branch->count);
            globe->caps[i] = cap_of(center, mq_vec3_gap(center, rim));
        } else {
            MqCap a = globe->caps[i + 1], b = globe->caps[branch[1].end];
            MqVec center = mq_vec3_unit(mq_vec3_add(mq_vec3_scale(a.center, a.chord + 1e-9),
                                                    mq_vec3_scale(b.center, b.chord + 1e-9)));
            globe->caps[i] = cap_of(center, mq_max(mq_vec3_gap(center, a.center) + a.chord,
                                                   mq_vec3_gap(center, b.center) + b.chord));
        }
    }
}

/* Walks towards the centre of the least enclosing ball until a hemisphere holds every vertex. */
static bool find_hemisphere(const MqVec *vectors, uint32_t count, MqVec *center)
{
    MqVec sum = middle_of(vectors, count);

    for (int round = 0; round < CENTERING_ROUNDS; round++) {
        *center = mq_vec3_unit(sum);
        MqVec furthest = furthest_from(*center, vectors, count);
        if (mq_vec3_dot(furthest, *center) > LEAST_COSINE)
            return true;
        sum = mq_vec3_add(sum, furthest);
    }
    return false;
}

static MqPoint project_vector(const MqTangent *tangent, MqVec vector)
{
    MqVec offset = mq_vec3_sub(vector, tangent->center);
    double cosine = mq_vec3_dot(vector, tangent->center);

    return (MqPoint){mq_vec3_dot(offset, tangent->east) / cosine,
                     mq_vec3_dot(offset, tangent->north) / cosine};
}

static MqPoint project_lon_lat(const void *tangent, MqPoint lon_lat)
{
    return project_vector(tangent, mq_sphere_vector(lon_lat));
}

MqPoint mq_tangent_lon_lat(const MqTangent *tangent, MqPoint flat)
{
    MqVec offset =
        mq_vec3_add(mq_vec3_scale(tangent->east, flat.x), mq_vec3_scale(tangent->north, flat.y));
    return mq_sphere_lon_lat(mq_vec3_add(tangent->center, offset));
}

static uint32_t vertex_count(const MqShape *shape, uint32_t first, uint32_t count)
{
    const MqRing *last = &shape->rings[first + count - 1];
    return last->first + last->count - shape->rings[first].first;
}

MqShape *mq_sphere_flatten(MqShape *shape, uint32_t first, uint32_t count, MqTangent *tangent)
{
    const MqVec *vectors = mq_shape_globe(shape)->vectors + shape->rings[first].first;

    if (!find_hemisphere(vectors, vertex_count(shape, first, count), &tangent->center))
        return NULL;

    MqVec axis = fabs(tangent->center.z) < 0.9 ? (MqVec){0, 0, 1} : (MqVec){1, 0, 0};
    tangent->east = mq_vec3_unit(mq_vec3_cross(axis, tangent->center));
    tangent->north = mq_vec3_cross(tangent->center, tangent->east);
    return mq_shape_project_rings(shape, first, count, project_lon_lat, tangent);
}

static void add_facet(MqShape *shape, uint32_t first)
{
    MqGlobe *globe = shape->globe;
    uint32_t count = mq_shape_part_size(shape, first);
    MqFacet facet;

    facet.flat = mq_sphere_flatten(shape, first, count, &facet.tangent);
    if (!facet.flat) {
        globe->too_wide = true;
        return;
    }
    MqVec rim = furthest_from(facet.tangent.center, globe->vectors + shape->rings[first].first,
                              vertex_count(shape, first, count));
    facet.least_cosine = mq_vec3_dot(rim, facet.tangent.center) - 1e-14;
    *mq_vec_push(mq_account_of(shape), &globe->facets) = facet;
}

static bool joins_antipodes(const MqVec *vectors, uint32_t count)
{
    for (uint32_t i = 1; i < count; i++)
        if (mq_vec3_gap(vectors[i], mq_vec3_scale(vectors[i - 1], -1)) < 1e-12)
            return true;
    return false;
}

const MqGlobe *mq_shape_globe(MqShape *shape)
{
    if (shape->globe)
        return shape->globe;

    MqAccount *account = mq_account_of(shape);
    MqGlobe *globe = shape->globe = mq_alloc(account, sizeof *globe);
    globe->vectors = mq_alloc(account, shape->point_count * sizeof(MqVec));
    globe->caps = mq_alloc(account, shape->branches[0].end * sizeof(MqCap));
    for (uint32_t i = 0; i < shape->point_count; i++)
        globe->vectors[i] = mq_sphere_vector(shape->points[i]);
    build_caps(shape, globe);
    for (uint32_t i = 0; i < shape->ring_count; i++) {
        const MqRing *ring = &shape->rings[i];
        if (ring->kind == MQ_RING_SHELL)
            add_facet(shape, i);
        else if (ring->kind == MQ_RING_LINE)
            globe->too_wide |= joins_antipodes(globe->vectors + ring->first, ring->count);
    }
    return globe;
}

void mq_globe_free(MqGlobe *globe)
{
    if (!globe)
        return;
    mq_vec_each (facet, &globe->facets)
        mq_shape_release(facet->flat);
    mq_vec_free(&globe->facets);
    mq_free(globe->vectors);
    mq_free(globe->caps);
    mq_free(globe);
}

bool mq_sphere_covers(MqShape *shape, MqVec point)
{
    const MqGlobe *globe = mq_shape_globe(shape);

    mq_vec_each (facet, &globe->facets)
        if (mq_vec3_dot(point, facet->tangent.center) >= facet->least_cosine &&
            mq_plane_covers(facet->flat, project_vector(&facet->tangent, point)))
            return true;
    return false;
}

bool mq_sphere_locate(MqShape *shape, MqVec point, double *angle)
{
    const MqGlobe *globe = mq_shape_globe(shape);
    const MqFacet *facet =
        globe->facets.count == 1 && !shape->has_thin ? globe->facets.items : NULL;
    double cosine =
        facet ? mq_min(facet->least_cosine, mq_vec3_dot(point, facet->tangent.center)) : 0;

    if (!facet || cosine < 0.9 || globe->too_wide) {
        *angle = 0;
        return false;
    }

    /* Within this cap, the projection stretches no length by more than 1 / cosine squared. */
    return mq_plane_locate(facet->flat, project_vector(&facet->tangent, point),
                           (MqPoint){cosine * cosine, cosine * cosine}, angle);
}
