/* The device holds the server's own prediction, and reports when it strays from it. */
#include "engine/guide/protocol.h"
#include "engine/roads/roads.h"
#include "engine/roads/traffic.h"

/* Waypoints are rounded to this share of the deviation. */
#define QUANTUM_SHARE (1.0 / 64)

/* The share of the deviation that is left after that rounding, and the drift of the frame's scale.
 */
#define TRUSTED_SHARE 0.97

/* The seconds of a course that are worth sending, before and after the time of issue. */
#define SECONDS_BEHIND 60.0
#define SECONDS_AHEAD 600.0

/* Three varints. */
#define MOST_WAYPOINT_BYTES 30

/* A device that is further than this share of the deviation from its road is measured from itself.
 */
#define OFF_ROAD_SHARE 0.75

typedef struct Course {
    MqPlan *plan;
    const MqMotion *motion;
    double quantum;
    MqPoint shift;
    MqTime begins;
    int64_t milliseconds, x, y; /* of the last waypoint */
} Course;

static MqPoint local_point(const Course *course, double distance)
{
    MqPoint at = mq_motion_point(course->motion, &course->plan->table->space, distance);
    return mq_frame_local(&course->plan->frame, at);
}

/* False if the waypoint is beyond the frame, or does not fit. */
static bool add_waypoint(Course *course, double distance, MqTime time)
{
    MqPlan *plan = course->plan;
    MqPoint at = local_point(course, distance);

    if (hypot(at.x, at.y) > plan->horizon || hypot(at.x, at.y) > 1e15 * course->quantum ||
        plan->body->size + MOST_WAYPOINT_BYTES > plan->bounds->max_body)
        return false;

    int64_t milliseconds = time > course->begins ? (time - course->begins + 500) / 1000 : 0;
    int64_t x = llround((at.x + course->shift.x) / course->quantum);
    int64_t y = llround((at.y + course->shift.y) / course->quantum);
    mq_put_varint(plan->body, (uint64_t)(milliseconds - course->milliseconds));
    mq_put_signed(plan->body, x - course->x);
    mq_put_signed(plan->body, y - course->y);
    course->milliseconds = milliseconds;
    course->x = x;
    course->y = y;
    return true;
}

/* Returns until when the waypoints tell the whole prediction: MQ_DAWN if there are none. */
static MqTime add_waypoints(Course *course)
{
    const MqMotion *motion = course->motion;
    const MqPlan *plan = course->plan;
    double distance = mq_motion_distance(motion, course->begins);
    double end =
        mq_min(mq_motion_distance(motion, mq_time_after(plan->guidance.issued_at, SECONDS_AHEAD)),
               motion->from + plan->horizon / 2);
    MqTime time = course->begins;

    if (!add_waypoint(course, distance, time))
        return MQ_DAWN;
    while (distance < end) {
        double next = mq_min(end, mq_motion_bend(motion, &plan->table->space, distance));
        if (!add_waypoint(course, next, mq_motion_time(motion, next)))
            break;
        distance = next;
        time = mq_motion_time(motion, next);
    }
    return motion->speed == 0 || distance >= motion->length ? MQ_NEVER : time;
}

static void plan_course(MqPlan *plan, const MqTrace *trace, const MqTraffic *traffic)
{
    double deviation = traffic->settings.deviation;
    MqTime recent = mq_time_after(plan->guidance.issued_at, -SECONDS_BEHIND);
    Course course = {.plan = plan,
                     .motion = &trace->motion,
                     .quantum = (float)(deviation * QUANTUM_SHARE),
                     .begins = trace->motion.time > recent ? trace->motion.time : recent};

    /* Or else a car that is parked off the road would never fall silent. */
    MqPoint foot = local_point(&course, trace->motion.from);
    if (trace->motion.time == trace->fixed && hypot(foot.x, foot.y) > OFF_ROAD_SHARE * deviation)
        course.shift = (MqPoint){-foot.x, -foot.y};

    mq_put_f32(plan->body, (float)(deviation * TRUSTED_SHARE));
    mq_put_f32(plan->body, (float)course.quantum);
    mq_put_f32(plan->body, (float)mq_seconds_from(plan->guidance.issued_at, course.begins));

    MqTime until = add_waypoints(&course);
    if (until <= plan->guidance.issued_at) {
        /* The frame is too small, as at the antimeridian, so the prediction must not run on unseen.
         */
        plan->body->size = 0;
        mq_plan_moves(plan);
        until = trace->motion.speed > 0
                    ? mq_time_add(plan->guidance.issued_at, plan->bounds->min_interval)
                    : MQ_NEVER;
    } else {
        plan->guidance.form = CMQ_FORM_ROAD;
    }
    if (until < plan->guidance.report_by)
        plan->guidance.report_by = until;
}

static void plan_road(MqPlan *plan)
{
    const MqTraffic *traffic = mq_roads_traffic(plan->table);

    mq_roads_prepare(plan->table->engine);
    if (traffic && traffic->settings.predicts && !mq_object(plan->table, plan->object)->has_shape)
        plan_course(plan, mq_trace(traffic, plan->object), traffic);
    else
        mq_plan_moves(plan);
}

const MqProtocol mq_road_protocol = {.name = "road", .predicts = true, .plan = plan_road};
