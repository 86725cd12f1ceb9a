/* What a table's guide has counted, from shared memory. */
#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"

#include "pg/common/layout.h"
#include "pg/common/registry.h"

PG_FUNCTION_INFO_V1(cmq_guide_counters);
Datum cmq_guide_counters(PG_FUNCTION_ARGS)
{
    const CmqLayout *layout = cmq_layout(PG_GETARG_INT32(0));
    TupleDesc columns;
    CmqEntry entry;

    if (!layout || !cmq_layout_readable(layout, GetUserId(), NIL) ||
        !cmq_registry_get(layout, &entry))
        PG_RETURN_NULL();

    Datum values[] = {Int64GetDatum(entry.guide.pending), Int64GetDatum(entry.guide.probes),
                      Int64GetDatum(entry.guide.timeouts), Int64GetDatum(entry.guide.speeding)};
    get_call_result_type(fcinfo, NULL, &columns);
    return HeapTupleGetDatum(heap_form_tuple(columns, values, (bool[lengthof(values)]){false}));
}
