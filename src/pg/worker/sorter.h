/* Puts a transaction's fixes of history tables in time order. Equal times keep their order. */
#ifndef CMQ_SORTER_H
#define CMQ_SORTER_H

#include "engine/core/record.h"

void cmq_sorter_add(int32 table, const MqFix *fix);

/* Takes the earliest fix, valid until the next call. After false, the sorter is empty again. */
bool cmq_sorter_next(int32 *table, MqFix *fix);

#endif
