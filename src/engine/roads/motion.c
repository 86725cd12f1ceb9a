#include "engine/roads/motion.h"

#include "engine/roads/line.h"
#include "engine/roads/route.h"

/* Over so many metres, a straight line on any of our maps is the same to within a millimetre. */
#define STRAIGHT_METRES 150.0

void mq_motion_lay(MqMotion *motion, MqAccount *account, MqSlot link, MqBytes route)
{
    const MqNetwork *network = motion->network;
    uint32_t next = motion->route_next;

    motion->legs.count = 0;
    motion->length = 0;
    while (link) {
        *mq_vec_push(account, &motion->legs) = (MqLeg){link, motion->length};
        motion->length += mq_link_road(network, link)->length;
        link = mq_route_link(network, route, next++, link);
    }
}

uint32_t mq_motion_leg(const MqMotion *motion, double distance)
{
    uint32_t low = 0, high = motion->legs.count;

    while (high - low > 1) {
        uint32_t middle = low + (high - low) / 2;
        *(motion->legs.items[middle].start <= distance ? &low : &high) = middle;
    }
    return low;
}

MqPoint mq_motion_point(const MqMotion *motion, const MqSpace *space, double distance)
{
    if (distance == motion->from)
        return motion->origin;
    if (motion->legs.count == 0)
        return mq_space_from_local(
            space, motion->origin,
            (MqPoint){distance * sin(motion->heading), distance * cos(motion->heading)});

    MqLeg leg = motion->legs.items[mq_motion_leg(motion, distance)];
    const MqRoad *road = mq_link_road(motion->network, leg.link);
    double along = distance < motion->length ? distance - leg.start : road->length;
    return mq_line_point(space, road, mq_link_offset(motion->network, leg.link, along));
}

static double next_vertex(const MqMotion *motion, double distance)
{
    /* Looks a hair ahead, so that a vertex which rounding puts just in front is passed. */
    double ahead = distance + 1e-12 * (distance + motion->length);
    MqLeg leg = motion->legs.items[mq_motion_leg(motion, ahead)];
    const MqRoad *road = mq_link_road(motion->network, leg.link);
    uint32_t first =
        mq_line_segment(road, mq_link_offset(motion->network, leg.link, ahead - leg.start));
    MqVertex vertex = mq_line_vertex(road, first + (mq_link_end(leg.link) == MQ_SOURCE));

    return mq_max(ahead, leg.start + mq_link_offset(motion->network, leg.link, vertex.offset));
}

double mq_motion_bend(const MqMotion *motion, const MqSpace *space, double distance)
{
    double bend = motion->legs.count > 0 ? next_vertex(motion, distance) : INFINITY;

    if (space->round)
        bend = mq_min(bend, distance + STRAIGHT_METRES);
    return mq_min(bend, motion->length);
}

MqBox mq_cover_box(const MqSpace *space, MqGeom geom, double pad)
{
    MqBox boxes[2];
    int count = mq_space_cover(space, geom, pad, boxes);

    return count == 1 ? boxes[0] : mq_box_union(boxes[0], boxes[1]);
}

static MqBox box_around(const MqSpace *space, MqPoint at, double pad)
{
    return mq_cover_box(space, (MqGeom){at, NULL}, pad);
}

static MqBox pad_box(const MqSpace *space, MqBox box, double pad)
{
    if (space->round && box.max_x - box.min_x > 180)
        box = (MqBox){-180, box.min_y, 180, box.max_y};

    MqBox west = mq_box_union(box_around(space, (MqPoint){box.min_x, box.min_y}, pad),
                              box_around(space, (MqPoint){box.min_x, box.max_y}, pad));
    MqBox east = mq_box_union(box_around(space, (MqPoint){box.max_x, box.min_y}, pad),
                              box_around(space, (MqPoint){box.max_x, box.max_y}, pad));
    return mq_box_union(west, east);
}

MqBox mq_motion_box(const MqMotion *motion, const MqSpace *space, double from, double to,
                    double pad)
{
    if (from >= to || (space->round && motion->legs.count == 0))
        return box_around(space, mq_motion_point(motion, space, (from + to) / 2),
                          pad + mq_max(0, to - from) / 2);

    MqBox box = mq_box_of(mq_motion_point(motion, space, from));
    while (from < to) {
        from = motion->legs.count > 0 ? mq_min(to, next_vertex(motion, from)) : to;
        box = mq_box_union(box, mq_box_of(mq_motion_point(motion, space, from)));
    }
    return pad_box(space, box, pad);
}

MqTime mq_motion_time(const MqMotion *motion, double distance)
{
    if (distance <= motion->from)
        return motion->time;
    if (motion->speed == 0 || distance > motion->length)
        return MQ_NEVER;
    return mq_time_after(motion->time, (distance - motion->from) / motion->speed);
}
