/*
 * Where a straight path runs through a zone. Each edge claims one stretch of the path, as the set
 * of points near an edge is convex. Between stretches, the path is all inside a polygon or all out.
 */
#include <stdlib.h>

#include "engine/geom/edges.h"
#include "engine/geom/zone.h"

#define BISECTIONS 56

typedef struct Tracer {
    MqAccount *account;
    const MqSpace *space;
    MqBody zone;
    MqEdge path;
    double distance;
    MqPasses *passes;
} Tracer;

static MqVec halfway(const Tracer *tracer, MqVec a, MqVec b)
{
    MqVec sum = mq_vec3_add(a, b);
    return tracer->zone.round ? mq_vec3_unit(sum) : mq_vec3_scale(sum, 0.5);
}

static double share_before(const Tracer *tracer, MqVec point)
{
    double part = mq_vec3_gap(tracer->path.from, point);
    double whole = mq_vec3_gap(tracer->path.from, tracer->path.to);

    if (whole == 0)
        return 0;
    return tracer->zone.round ? mq_chord_angle(part) / mq_chord_angle(whole) : part / whole;
}

static bool is_near(const Tracer *tracer, MqGap gap)
{
    if (!tracer->zone.round)
        return gap.length <= tracer->distance;
    return mq_space_distance(tracer->space, mq_sphere_lon_lat(gap.on_a),
                             mq_sphere_lon_lat(gap.on_b)) <= tracer->distance;
}

static bool edge_claims(const Tracer *tracer, MqEdge edge, MqVec point)
{
    return is_near(tracer, mq_edges_gap(edge, (MqEdge){point, point}, tracer->zone.round));
}

/* The last point that the edge claims on the way from `inside` to `end`. */
static MqVec last_claimed(const Tracer *tracer, MqEdge edge, MqVec inside, MqVec end)
{
    if (edge_claims(tracer, edge, end))
        return end;
    for (int i = 0; i < BISECTIONS; i++) {
        MqVec middle = halfway(tracer, inside, end);
        *(edge_claims(tracer, edge, middle) ? &inside : &end) = middle;
    }
    return inside;
}

static void add_pass(const Tracer *tracer, MqVec entry, MqVec exit)
{
    *mq_vec_push(tracer->account, tracer->passes) = (MqPass){
        mq_body_coordinates(&tracer->zone, entry), mq_body_coordinates(&tracer->zone, exit),
        share_before(tracer, entry), share_before(tracer, exit)};
}

static void claim(void *context, MqEdge edge, MqEdge path)
{
    const Tracer *tracer = context;
    MqGap gap = mq_edges_gap(path, edge, tracer->zone.round);

    if (!is_near(tracer, gap))
        return;
    if (tracer->distance > 0) {
        add_pass(tracer, last_claimed(tracer, edge, gap.on_a, path.from),
                 last_claimed(tracer, edge, gap.on_a, path.to));
        return;
    }

    /* With no width, a stretch is one point, or runs between ends of the edge and of the path. */
    MqVec ends[] = {edge.from, edge.to, path.from, path.to}, entry = gap.on_a, exit = gap.on_a;
    for (int i = 0; i < 4; i++) {
        if (!edge_claims(tracer, i < 2 ? path : edge, ends[i]))
            continue;
        if (share_before(tracer, ends[i]) < share_before(tracer, entry))
            entry = ends[i];
        if (share_before(tracer, ends[i]) > share_before(tracer, exit))
            exit = ends[i];
    }
    add_pass(tracer, entry, exit);
}

static int compare_passes(const void *a, const void *b)
{
    double one = ((const MqPass *)a)->from, other = ((const MqPass *)b)->from;
    return (one > other) - (one < other);
}

static bool joins(const Tracer *tracer, const MqPass *before, const MqPass *after)
{
    MqBody between;

    if (after->from <= before->to + 1e-12)
        return true;
    mq_body_init_path(&between, before->exit, after->entry, tracer->zone.round);
    return mq_body_covers(
        &tracer->zone, halfway(tracer, mq_body_vertex(&between, 0), mq_body_vertex(&between, 1)));
}

static void merge_passes(const Tracer *tracer)
{
    MqPasses *passes = tracer->passes;
    MqPass *last = passes->items;

    if (passes->count == 0)
        return;
    qsort(passes->items, passes->count, sizeof *passes->items, compare_passes);
    for (const MqPass *next = last + 1; next < passes->items + passes->count; next++) {
        if (!joins(tracer, last, next)) {
            *++last = *next;
        } else if (next->to > last->to) {
            last->to = next->to;
            last->exit = next->exit;
        }
    }
    passes->count = (uint32_t)(last - passes->items) + 1;
}

static void window_passes(MqAccount *account, const MqSpace *space, const MqZone *zone,
                          MqPoint from, MqPoint to, MqPasses *passes)
{
    MqPoint center = zone->geom.at;
    MqZone local = {.geom = mq_geom_of(zone->window), .rule = MQ_RULE_TOUCH};

    mq_zone_passes(account, space, &local, mq_space_to_local(space, center, from),
                   mq_space_to_local(space, center, to), passes);
    mq_vec_each (pass, passes) {
        pass->entry = mq_space_from_local(space, center, pass->entry);
        pass->exit = mq_space_from_local(space, center, pass->exit);
    }
}

void mq_zone_passes(MqAccount *account, const MqSpace *space, const MqZone *zone, MqPoint from,
                    MqPoint to, MqPasses *passes)
{
    Tracer tracer = {
        .account = account, .space = space, .distance = zone->distance, .passes = passes};
    bool round = space->round && zone->rule == MQ_RULE_NEAR;
    double limit = round ? zone->distance / space->least_radius + 1e-12 : zone->distance;
    MqBody path;

    if (zone->rule == MQ_RULE_WINDOW) {
        window_passes(account, space, zone, from, to, passes);
        return;
    }
    passes->count = 0;
    mq_body_init(&tracer.zone, zone->geom, round);
    mq_body_init_path(&path, from, to, round);
    tracer.path = (MqEdge){mq_body_vertex(&path, 0), mq_body_vertex(&path, 1)};
    if (mq_body_covers(&tracer.zone, tracer.path.from))
        add_pass(&tracer, tracer.path.from, tracer.path.from);
    if (mq_body_covers(&tracer.zone, tracer.path.to))
        add_pass(&tracer, tracer.path.to, tracer.path.to);
    mq_bodies_visit(&tracer.zone, &path, &limit, claim, &tracer);
    merge_passes(&tracer);
}
