#include "engine/geom/geos.h"

#define GEOS_USE_ONLY_R_API
#include <geos_c.h>
#include <stdio.h>

#include "engine/geom/wkb.h"

/*
 * On a cancel or a timeout, PostGIS asks GEOS to stop, and the request stands until some call fails
 * for it, however much later. So a call that fails is made again.
 */
#define TRIES 3

typedef struct MqPrepared {
    GEOSGeometry *geometry;
    const GEOSPreparedGeometry *index;
} MqPrepared;

static GEOSContextHandle_t geos(void)
{
    static GEOSContextHandle_t context;

    if (!context)
        context = GEOS_init_r();
    return context;
}

static GEOSGeometry *to_geos(MqAccount *account, MqGeom geom)
{
    MqBuffer wkb = {.account = account};

    mq_wkb_write(&wkb, geom, 0);
    GEOSGeometry *geometry = GEOSGeomFromWKB_buf_r(geos(), (unsigned char *)wkb.data, wkb.size);
    mq_buffer_free(&wkb);
    return geometry;
}

bool mq_geos_is_valid(MqShape *shape, char reason[MQ_REASON_SIZE], MqPoint *where)
{
    GEOSGeometry *geometry = to_geos(mq_account_of(shape), mq_geom_of(shape));
    GEOSGeometry *location = NULL;
    char *text = NULL;
    char answer = 2;

    for (int i = 0; geometry && answer == 2 && i < TRIES; i++)
        answer = GEOSisValidDetail_r(geos(), geometry, 0, &text, &location);
    (void)snprintf(reason, MQ_REASON_SIZE, "%s", text ? text : "Unreadable geometry");
    if (location) {
        GEOSGeomGetX_r(geos(), location, &where->x);
        GEOSGeomGetY_r(geos(), location, &where->y);
    }
    GEOSFree_r(geos(), text);
    GEOSGeom_destroy_r(geos(), location);
    GEOSGeom_destroy_r(geos(), geometry);
    return answer == 1;
}

int mq_geos_intersects(MqShape *shape, MqGeom other)
{
    MqAccount *account = mq_account_of(shape);

    if (!shape->prepared) {
        MqPrepared *prepared = shape->prepared = mq_alloc(account, sizeof *prepared);
        prepared->geometry = to_geos(account, mq_geom_of(shape));
        prepared->index = prepared->geometry ? GEOSPrepare_r(geos(), prepared->geometry) : NULL;
    }

    GEOSGeometry *geometry = shape->prepared->index ? to_geos(account, other) : NULL;
    char answer = 2;
    for (int i = 0; geometry && answer == 2 && i < TRIES; i++)
        answer = GEOSPreparedIntersects_r(geos(), shape->prepared->index, geometry);
    GEOSGeom_destroy_r(geos(), geometry);
    return answer == 2 ? -1 : answer;
}

bool mq_geos_centroid(MqShape *shape, MqPoint *centroid)
{
    GEOSGeometry *geometry = to_geos(mq_account_of(shape), mq_geom_of(shape));
    GEOSGeometry *point = geometry ? GEOSGetCentroid_r(geos(), geometry) : NULL;
    bool found = point && GEOSGeomGetX_r(geos(), point, &centroid->x) == 1 &&
                 GEOSGeomGetY_r(geos(), point, &centroid->y) == 1;

    GEOSGeom_destroy_r(geos(), point);
    GEOSGeom_destroy_r(geos(), geometry);
    return found && isfinite(centroid->x + centroid->y);
}

void mq_prepared_free(MqPrepared *prepared)
{
    if (!prepared)
        return;
    GEOSPreparedGeom_destroy_r(geos(), prepared->index);
    GEOSGeom_destroy_r(geos(), prepared->geometry);
    mq_free(prepared);
}
