#include "engine/base/settings.h"

#include <math.h>
#include <stdlib.h>

const char *mq_setting(MqSettings settings, const char *name)
{
    for (; settings[0]; settings += 2)
        if (strcmp(settings[0], name) == 0)
            return settings[1];
    return NULL;
}

bool mq_setting_is(MqSettings settings, const char *name, const char *value)
{
    const char *text = mq_setting(settings, name);
    return text && strcmp(text, value) == 0;
}

double mq_setting_number(MqSettings settings, const char *name, double fallback)
{
    const char *text = mq_setting(settings, name);
    return text ? strtod(text, NULL) : fallback;
}

MqTime mq_setting_span(MqSettings settings, const char *name)
{
    double span = mq_setting_number(settings, name, 0) * MQ_SECOND;
    return span < 9e18 ? llround(span) : MQ_NEVER;
}

bool mq_setting_bytes(MqSettings settings, const char *name, MqBuffer *out)
{
    const char *text = mq_setting(settings, name);

    for (const char *at = text; at && at[0] && at[1]; at += 2)
        mq_put_u8(out, (uint8_t)strtoul((char[]){at[0], at[1], '\0'}, NULL, 16));
    return text != NULL;
}
