#include "engine/roads/line.h"

#include "engine/geom/sphere.h"

MqVicinity mq_vicinity(const MqSpace *space, MqPoint at)
{
    if (!space->round)
        return (MqVicinity){at, {1, 1}, false};

    double flat = (1 - space->spheroid.f) * (1 - space->spheroid.f);
    double sine = sin(at.y * MQ_RADIANS), bulge = 1 - (1 - flat) * sine * sine;
    double degree = space->spheroid.a / sqrt(bulge) * MQ_RADIANS;
    return (MqVicinity){at, {degree * cos(at.y * MQ_RADIANS), degree * flat / bulge}, true};
}

static double eastward(bool round, double from, double to)
{
    return round && fabs(to - from) > 180 ? remainder(to - from, 360) : to - from;
}

static MqPoint span(const MqVicinity *view, MqPoint from, MqPoint to)
{
    return (MqPoint){eastward(view->round, from.x, to.x) * view->scale.x,
                     (to.y - from.y) * view->scale.y};
}

MqPoint mq_vicinity_local(const MqVicinity *view, MqPoint point)
{
    return span(view, view->at, point);
}

uint32_t mq_line_segment(const MqRoad *road, double offset)
{
    uint32_t low = 0, high = mq_line_size(road) - 1;

    while (high - low > 1) {
        uint32_t middle = low + (high - low) / 2;
        *(road->vertices[middle].offset <= offset ? &low : &high) = middle;
    }
    return low;
}

MqPoint mq_line_point(const MqSpace *space, const MqRoad *road, double offset)
{
    uint32_t first = mq_line_segment(road, offset);
    MqVertex a = mq_line_vertex(road, first), b = mq_line_vertex(road, first + 1);

    if (offset <= a.offset || offset >= b.offset)
        return offset <= a.offset ? a.at : b.at;

    double part = offset - a.offset, whole = b.offset - a.offset;
    MqPoint point = {a.at.x + eastward(space->round, a.at.x, b.at.x) * part / whole,
                     a.at.y + (b.at.y - a.at.y) * part / whole};
    if (space->round && fabs(b.at.x - a.at.x) > 180)
        point.x = remainder(point.x, 360);
    return point;
}

static MqPoint unit(MqPoint run)
{
    double length = sqrt(run.x * run.x + run.y * run.y);
    return length > 0 ? (MqPoint){run.x / length, run.y / length} : run;
}

MqPoint mq_line_direction(const MqVicinity *view, const MqRoad *road, double offset)
{
    uint32_t first = mq_line_segment(road, offset);
    return unit(span(view, mq_line_vertex(road, first).at, mq_line_vertex(road, first + 1).at));
}

MqFoot mq_line_foot(const MqVicinity *view, const MqRoad *road)
{
    MqFoot best = {.gap = INFINITY};
    uint32_t last = mq_line_size(road) - 1;

    for (uint32_t i = 0; i < last; i++) {
        MqVertex a = mq_line_vertex(road, i), b = mq_line_vertex(road, i + 1);
        MqPoint from = mq_vicinity_local(view, a.at), run = span(view, a.at, b.at);
        double squared = run.x * run.x + run.y * run.y;
        double share =
            squared > 0 ? mq_min(1, mq_max(0, -(from.x * run.x + from.y * run.y) / squared)) : 0;
        MqPoint to_foot = share == 1 ? mq_vicinity_local(view, b.at)
                                     : (MqPoint){from.x + share * run.x, from.y + share * run.y};
        double gap = to_foot.x * to_foot.x + to_foot.y * to_foot.y;
        if (gap < best.gap)
            best = (MqFoot){share == 1 ? b.offset : a.offset + share * (b.offset - a.offset), gap};
    }
    best.gap = sqrt(best.gap);
    return best;
}

static MqChord chord_of(const MqVicinity *view, MqVertex a, MqVertex b)
{
    MqPoint from = mq_vicinity_local(view, a.at), along = unit(span(view, a.at, b.at));

    return (MqChord){a.offset, b.offset, a.offset - (from.x * along.x + from.y * along.y),
                     along.x == 0 && along.y == 0 ? hypot(from.x, from.y)
                                                  : from.x * along.y - from.y * along.x,
                     along};
}

int mq_line_chords(const MqVicinity *view, const MqRoad *road, double least_length, double distance,
                   MqChord *chords, int room)
{
    MqVertex start = mq_line_vertex(road, 0);
    int count = 0;

    for (uint32_t i = 1; i < mq_line_size(road); i++) {
        MqVertex end = mq_line_vertex(road, i);
        if (end.offset - start.offset < least_length && i + 1 < mq_line_size(road))
            continue;

        MqChord chord = chord_of(view, start, end);
        double beyond = chord.abreast - mq_min(chord.to, mq_max(chord.from, chord.abreast));
        start = end;
        if (chord.aside * chord.aside + beyond * beyond > distance * distance)
            continue;
        if (count == room)
            return 0;
        chords[count++] = chord;
    }
    return count;
}

MqBox mq_line_box(const MqSpace *space, const MqRoad *road)
{
    MqBox box = MQ_BOX_EMPTY;

    for (uint32_t i = 0; i < mq_line_size(road); i++) {
        MqGeom vertex = {mq_line_vertex(road, i).at, NULL};
        box = mq_box_union(box, mq_space_box(space, vertex));
    }
    if (space->round && box.max_x - box.min_x > 180)
        return (MqBox){-180, box.min_y, 180, box.max_y};
    return box;
}

void mq_network_search(MqNetwork *network, MqPoint at, double distance)
{
    MqBox boxes[2];
    int count = mq_space_cover(&network->table->space, (MqGeom){at, NULL}, distance, boxes);

    network->found.count = 0;
    for (int i = 0; i < count; i++)
        mq_rtree_search(&network->index, network->root, boxes[i], &network->found);
}

typedef struct Snap {
    MqGauge gauge;
    double gap;
} Snap;

static double snap_bound(void *context, MqBox box)
{
    const Snap *snap = context;
    double bound = mq_gauge_bound(&snap->gauge, box);

    return bound <= snap->gap ? bound : INFINITY;
}

MqPlace mq_network_snap(const MqNetwork *network, MqPoint at, double limit)
{
    const MqSpace *space = &network->table->space;
    MqVicinity view = mq_vicinity(space, at);
    Snap snap = {mq_gauge(space, (MqGeom){at, NULL}), limit};
    MqWalk walk = {.forest = &network->index, .bound = snap_bound, .context = &snap};
    MqPlace best = {0};

    mq_walk_start(&walk, network->root);
    for (MqLead lead; mq_walk_next(&walk, &lead) && lead.bound <= snap.gap;) {
        if (!lead.is_item) {
            mq_walk_open(&walk, lead.slot);
            continue;
        }
        MqFoot foot = mq_line_foot(&view, mq_road(network, lead.slot));
        if (foot.gap > snap.gap ||
            (foot.gap == snap.gap && best.edge &&
             mq_bytes_compare(mq_road_id(network, lead.slot), mq_road_id(network, best.edge)) > 0))
            continue;
        best = (MqPlace){lead.slot, foot.offset};
        snap.gap = foot.gap;
    }
    mq_vec_free(&walk.heap);
    return best;
}
