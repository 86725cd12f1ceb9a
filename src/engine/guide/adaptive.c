/*
 * A circle that leaves room for where the anchors are heading. The members of a moving anchor get
 * no limit from it: the guide follows how far they can have gone, and probes them.
 */
#include "engine/guide/protocol.h"

/* A moving region that lasts fewer min_intervals than this costs more than reporting each move. */
#define LEAST_REGION_INTERVALS 6

/* A new circle is sent in place of a probe unless the device has likely gone so many radii. */
#define RENEWAL_TRAVEL 2.0

typedef struct Sizing {
    MqPlan *plan;
    double radius;
    double limit; /* no border can take away more than half of its clearance */
} Sizing;

/*
 * Lemma 1: how far the object gets before it can meet a disc that keeps to its segment at the same
 * speed. `from` is the object as seen from the disc's centre.
 */
static double meeting_distance(MqPoint from, double radius, const MqCourse *course)
{
    double along = from.x * course->heading.x + from.y * course->heading.y;

    if (radius + along <= 0)
        return INFINITY;

    double meeting = (from.x * from.x + from.y * from.y - radius * radius) / (2 * (radius + along));
    if (meeting <= course->length)
        return meeting;
    return hypot(from.x - course->heading.x * course->length,
                 from.y - course->heading.y * course->length) -
           radius;
}

/* A shape counts as the disc around its box. */
static double room_ahead(const MqPlan *plan, const MqBorder *border, const MqCourse *course)
{
    MqBox box = mq_geom_box(border->zone.geom);
    MqPoint least = mq_frame_local(&plan->frame, (MqPoint){box.min_x, box.min_y});
    MqPoint most = mq_frame_local(&plan->frame, (MqPoint){box.max_x, box.max_y});
    double radius = hypot(most.x - least.x, most.y - least.y) / 2 + mq_zone_reach(&border->zone);
    MqPoint from = {-(least.x + most.x) / 2, -(least.y + most.y) / 2};

    return mq_min(border->clearance,
                  mq_max(border->clearance / 2, meeting_distance(from, radius, course)));
}

static double room_from(const MqPlan *plan, const MqBorder *border)
{
    MqCourse course = mq_guide_course(plan->guide, border->anchor);
    double stride = plan->bounds->speed * (double)plan->bounds->min_interval / MQ_SECOND;

    if (!course.moving)
        return border->clearance;
    if (!border->inside)
        return room_ahead(plan, border, &course);
    return border->clearance > LEAST_REGION_INTERVALS * stride ? INFINITY : border->clearance / 2;
}

static void shrink(void *context, const MqBorder *border)
{
    Sizing *sizing = context;

    sizing->radius = mq_min(sizing->radius, room_from(sizing->plan, border));
    sizing->limit = mq_min(sizing->limit, 2 * sizing->radius);
}

static void plan_adaptive(MqPlan *plan)
{
    Sizing sizing = {plan, plan->horizon, plan->horizon};

    mq_borders_visit(plan->guide, plan->object, &sizing.limit, shrink, &sizing);
    mq_plan_circle(plan, sizing.radius);
}

static bool renews(const MqPlan *plan)
{
    double travelled =
        plan->stride * mq_plan_age(plan) * MQ_SECOND / (double)plan->bounds->min_interval;
    return plan->guidance.extent * RENEWAL_TRAVEL > travelled;
}

const MqProtocol mq_adaptive_protocol = {
    .name = "adaptive",
    .needs_speed = true,
    .is_default = true,
    .keeps_spares = true,
    .plan = plan_adaptive,
    .renews = renews,
};
