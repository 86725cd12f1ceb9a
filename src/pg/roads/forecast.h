/* The forecast table of a query. */
#ifndef CMQ_FORECAST_H
#define CMQ_FORECAST_H

#include "pg/worker/runtime.h"

/* Writes the forecast rows among the changes, which every other reader of them skips. */
void cmq_publish_forecast(CmqQuery *query, MqBytes changes);

#endif
