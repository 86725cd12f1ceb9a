/* The table of query kinds. */
#include "engine/core/kind.h"

extern const MqKind mq_within_kind;
extern const MqKind mq_near_kind;
extern const MqKind mq_nearest_kind;
extern const MqKind mq_surrounders_kind;
extern const MqKind mq_guide_kind;

static const MqKind *const kinds[] = {
    &mq_within_kind, &mq_near_kind, &mq_nearest_kind, &mq_surrounders_kind, &mq_guide_kind,
};

const MqKind *mq_kind_named(const char *name)
{
    for (size_t i = 0; name && i < sizeof kinds / sizeof(const MqKind *); i++)
        if (strcmp(kinds[i]->name, name) == 0)
            return kinds[i];
    return NULL;
}
