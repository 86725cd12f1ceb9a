/* A circle that the clock enforces: the next report is due before the device can have left it. */
#include "engine/guide/protocol.h"

static void plan_interval(MqPlan *plan)
{
    MqGuidance *guidance = &plan->guidance;
    float radius = (float)mq_max(0, mq_float_below(mq_plan_clearance(plan)));
    MqTime due = mq_guide_due(plan->guide, plan->object, radius);

    guidance->form = CMQ_FORM_INTERVAL;
    guidance->extent = guidance->core = radius;
    guidance->report_by = due < guidance->report_by ? due : guidance->report_by;
}

const MqProtocol mq_interval_protocol = {
    .name = "interval",
    .needs_speed = true,
    .plan = plan_interval,
};
