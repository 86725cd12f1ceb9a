/* The largest circle around the fix that no border enters. */
#include "engine/guide/protocol.h"

static void plan_circle(MqPlan *plan)
{
    mq_plan_circle(plan, mq_plan_clearance(plan));
}

const MqProtocol mq_circle_protocol = {
    .name = "circle",
    .is_default = true,
    .plan = plan_circle,
};
