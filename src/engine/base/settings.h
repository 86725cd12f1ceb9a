/* The settings of a table or a query, as named strings, so that each kind reads its own. */
#ifndef MQ_SETTINGS_H
#define MQ_SETTINGS_H

#include "engine/base/bytes.h"

/* Names and values alternate, and NULL ends the list. The engine keeps no pointer into it. */
typedef const char *const *MqSettings;

const char *mq_setting(MqSettings settings, const char *name);
bool mq_setting_is(MqSettings settings, const char *name, const char *value);
double mq_setting_number(MqSettings settings, const char *name, double fallback);

/* A span given in seconds; 0 when absent. */
MqTime mq_setting_span(MqSettings settings, const char *name);

/* Appends the bytes of a setting given in hexadecimal. False when absent. */
bool mq_setting_bytes(MqSettings settings, const char *name, MqBuffer *out);

#endif
