#include "postgres.h"

#include "access/xact.h"
#include "catalog/indexing.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"

#include "pg/common/log.h"

enum {
    COLUMN_N = 2,
    COLUMN_DATA
};

void cmq_log_read(CmqLog *log, Snapshot snapshot, bool (*take)(void *context, MqBytes piece),
                  void *context)
{
    CmqScan scan;

    log->bytes = 0;
    cmq_scan_begin_at(&scan, log->relation, log->id, log->first, snapshot);
    for (bool first = true; cmq_scan_next(&scan); first = false) {
        Datum stored = cmq_scan_value(&scan, COLUMN_DATA);
        bytea *data = DatumGetByteaPP(stored);

        log->next = DatumGetInt64(cmq_scan_value(&scan, COLUMN_N)) + 1;
        log->bytes += VARSIZE_ANY_EXHDR(data);
        if (first)
            log->first = log->next - 1;
        if (take && !take(context, (MqBytes){VARDATA_ANY(data), VARSIZE_ANY_EXHDR(data)}))
            ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                    errmsg("row (%d, " INT64_FORMAT ") of \"cmq.%s\" is damaged", log->id,
                           log->next - 1, RelationGetRelationName(scan.relation)));
        if (PointerGetDatum(data) != stored)
            pfree(data);
    }
    cmq_scan_end(&scan);
}

static bool restore_piece(void *table, MqBytes piece)
{
    return mq_table_restore(table, piece);
}

void cmq_log_restore_table(CmqLog *log, Snapshot snapshot, MqTable *table)
{
    cmq_log_read(log, snapshot, restore_piece, table);
}

void cmq_log_append(CmqLog *log, MqBytes piece)
{
    text *data = cstring_to_text_with_len(piece.data, (int)piece.size);

    cmq_row_insert(
        log->relation,
        (Datum[]){Int32GetDatum(log->id), Int64GetDatum(log->next), PointerGetDatum(data)}, NULL);
    pfree(data);
    log->next++;
    log->bytes += piece.size;
}

void cmq_log_clear(CmqLog *log)
{
    CmqScan scan;

    if (log->first == log->next)
        return;
    LockRelationOid(cmq_relation_id(log->relation), RowExclusiveLock);
    CommandCounterIncrement();
    for (cmq_scan_begin_at(&scan, log->relation, log->id, log->first, NULL); cmq_scan_next(&scan);)
        CatalogTupleDelete(scan.relation, &scan.tuple->t_self);
    cmq_scan_end(&scan);
    cmq_deleted_bytes[log->relation] += log->bytes;
    log->first = log->next;
    log->bytes = 0;
}

static void append_piece(void *log, MqBytes piece)
{
    cmq_log_append(log, piece);
}

MqSink *cmq_log_sink(CmqLog *log)
{
    static MqAccount account;
    static MqSink sink = {.write = append_piece, .piece.account = &account};

    sink.context = log;
    return &sink;
}
