/* Lists the nodes' copies of a result, so that the coordinator can check its own against them. */
#include "postgres.h"

#include "fmgr.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "pg/common/spec.h"
#include "pg/publish/results.h"

static MqAccount account;
static MqBuffer listing = {.account = &account};

static Datum take_listing(void)
{
    text *bytes = cstring_to_text_with_len(listing.size > 0 ? listing.data : "", (int)listing.size);

    mq_buffer_free(&listing);
    return PointerGetDatum(bytes);
}

static CmqIdKind id_kind_of(Jsonb *spec, const char *side)
{
    const CmqLayout *layout = cmq_layout(cmq_spec_integer(spec, side));
    return layout ? layout->id_kind : CMQ_ID_NONE;
}

PG_FUNCTION_INFO_V1(cmq_listing);
Datum cmq_listing(PG_FUNCTION_ARGS)
{
    CmqQuery query = {.place.result = PG_GETARG_OID(0), .spec = PG_GETARG_JSONB_P(1)};
    size_t count;

    query.id_kinds[MQ_OBJECTS] = id_kind_of(query.spec, "objects");
    query.id_kinds[MQ_ANCHORS] = id_kind_of(query.spec, "anchors");
    LockRelationOid(query.place.result, AccessShareLock);

    MqRow *rows = cmq_result_read(&query, &count);
    listing.size = 0;
    for (MqRow *row = rows; row < rows + count; row++) {
        if (cmq_rows_of(&query) != CMQ_ROWS_STAYS)
            row->reason.at = GetCurrentTimestamp();
        mq_row_write(&listing, row);
    }
    return take_listing();
}

PG_FUNCTION_INFO_V1(cmq_listing_mark);
Datum cmq_listing_mark(PG_FUNCTION_ARGS)
{
    listing.size = 0;
    mq_row_write(&listing, &(MqRow){.event = PG_GETARG_BOOL(0) ? MQ_LIST_BEGIN : MQ_LIST_END,
                                    .reason = {MQ_CAUSE_REFRESH, GetCurrentTimestamp()}});
    return take_listing();
}
