/*
 * Whatever is visible in the queue is unconsumed, because the worker deletes rows in the commit
 * that publishes them. Comparing snapshots only spares it the dead rows, which a long reader keeps
 * in the index: it looks at the transactions that have ended since its last look.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/heapam.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"

#include "pg/common/shared.h"
#include "pg/worker/dequeue.h"
#include "pg/writer/enqueue.h"

typedef struct QueueRow {
    int64 transaction, position;
    ItemPointerData address;
    bool waits;
} QueueRow;

static MqAccount account;

static struct {
    int worker;
    Oid file;   /* addresses hold until the table is rewritten */
    int64 xmax; /* of the last look */
    MQ_VEC(int64) running;
    MQ_VEC(QueueRow) rows;
    uint32 next, opened_end, mark;
} queue;

static int64 full_xid(TransactionId xid, FullTransactionId next)
{
    return (int64)U64FromFullTransactionId(next) - (uint32)(XidFromFullTransactionId(next) - xid);
}

static Datum column(Relation table, HeapTuple row, int number)
{
    bool is_null;
    return heap_getattr(row, number, RelationGetDescr(table), &is_null);
}

static SysScanDesc begin_scan(Relation table, Relation index, int worker, int64 from, int64 to)
{
    ScanKeyData keys[3];

    ScanKeyInit(&keys[0], CMQ_QUEUE_WORKER, BTEqualStrategyNumber, F_INT2EQ, Int16GetDatum(worker));
    ScanKeyInit(&keys[1], CMQ_QUEUE_XID, BTGreaterEqualStrategyNumber, F_INT8GE,
                Int64GetDatum(from));
    ScanKeyInit(&keys[2], CMQ_QUEUE_XID, BTLessEqualStrategyNumber, F_INT8LE, Int64GetDatum(to));
    return systable_beginscan_ordered(table, index, GetActiveSnapshot(), 3, keys);
}

static void collect(Relation table, Relation index, int worker, int64 from, int64 to)
{
    SysScanDesc scan = begin_scan(table, index, worker, from, to);

    for (HeapTuple row; (row = systable_getnext_ordered(scan, ForwardScanDirection));) {
        CHECK_FOR_INTERRUPTS();
        *mq_vec_push(&account, &queue.rows) =
            (QueueRow){DatumGetInt64(column(table, row, CMQ_QUEUE_TRANSACTION)),
                       DatumGetInt64(column(table, row, CMQ_QUEUE_POSITION)), row->t_self,
                       DatumGetBool(column(table, row, CMQ_QUEUE_WAITS))};
    }
    systable_endscan_ordered(scan);
}

static int compare_rows(const void *one, const void *other)
{
    const QueueRow *a = one, *b = other;

    if (a->transaction != b->transaction)
        return a->transaction < b->transaction ? -1 : 1;
    return (a->position > b->position) - (a->position < b->position);
}

/*
 * Whole transactions go in the order of their last rows. One that waited for another's row lock
 * wrote its last row after that one committed, so each row's writes keep their order.
 */
static void order_rows(void)
{
    QueueRow *rows = queue.rows.items;
    int64 transaction = 0, last = 0;

    if (queue.rows.count < 2)
        return;
    qsort(rows, queue.rows.count, sizeof *rows, compare_rows);
    for (uint32 i = queue.rows.count; i-- > 0;) {
        if (rows[i].transaction != transaction) {
            transaction = rows[i].transaction;
            last = rows[i].position;
        }
        rows[i].transaction = last;
    }
    qsort(rows, queue.rows.count, sizeof *rows, compare_rows);
}

bool cmq_queue_poll(Relation table, int worker)
{
    Snapshot snapshot = GetActiveSnapshot();
    FullTransactionId next = ReadNextFullTransactionId();
    int64 xmax = full_xid(snapshot->xmax, next);
    bool from_scratch = queue.file != table->rd_node.relNode;

    if (!from_scratch && !cmq_queue_is_drained())
        return false;

    Relation index = index_open(RelationGetPrimaryKeyIndex(table), AccessShareLock);
    queue.worker = worker;
    mq_vec_clear(&queue.rows);
    if (from_scratch) {
        collect(table, index, worker, 0,
                PG_INT64_MAX); /* restored rows have another cluster's xids */
    } else {
        mq_vec_each (xid, &queue.running)
            if (!XidInMVCCSnapshot((TransactionId)*xid, snapshot))
                collect(table, index, worker, *xid, *xid);
        if (xmax > queue.xmax)
            collect(table, index, worker, queue.xmax, xmax - 1);
    }
    index_close(index, NoLock);
    order_rows();

    queue.file = table->rd_node.relNode;
    queue.xmax = xmax;
    queue.next = queue.mark = queue.running.count = 0;
    for (uint32 i = 0; i < snapshot->xcnt; i++)
        *mq_vec_at(&account, &queue.running, i) = full_xid(snapshot->xip[i], next);
    return true;
}

void cmq_queue_poll_parked(Relation table)
{
    Relation index = index_open(RelationGetPrimaryKeyIndex(table), AccessShareLock);

    queue.rows.count = queue.next = queue.mark = 0;
    collect(table, index, CMQ_PARKED, 0, PG_INT64_MAX);
    index_close(index, NoLock);
    order_rows();
}

void cmq_queue_mark_last(Relation table, bool (*is_wanted)(const MqRecord *record))
{
    CmqCursor cursor = {
        .queue = table, .row = queue.rows.items, .end = queue.rows.items + queue.rows.count};

    for (MqRecord record; cmq_cursor_next(&cursor, &record);)
        if (is_wanted(&record))
            queue.mark = (uint32)(cursor.row - queue.rows.items);
    cmq_cursor_free(&cursor);
}

bool cmq_queue_is_past_mark(void)
{
    return queue.next >= queue.mark;
}

bool cmq_queue_is_drained(void)
{
    return queue.next == queue.rows.count;
}

static uint32 end_of_next_transaction(void)
{
    const QueueRow *rows = queue.rows.items;
    uint32 end = queue.next;

    while (end < queue.rows.count && rows[end].transaction == rows[queue.next].transaction)
        end++;
    return end;
}

static HeapTupleData fetch_row(Relation table, const QueueRow *place, Buffer *buffer)
{
    HeapTupleData row = {.t_self = place->address};

    if (!heap_fetch(table, GetActiveSnapshot(), &row, buffer, false))
        elog(ERROR, "a row of \"cmq._queue\" has gone");
    return row;
}

int cmq_queue_awaited_worker(Relation table)
{
    const QueueRow *last =
        cmq_queue_is_drained() ? NULL : &queue.rows.items[end_of_next_transaction() - 1];
    int awaited = -1;
    Buffer buffer;

    if (!last || !last->waits)
        return -1;

    HeapTupleData row = fetch_row(table, last, &buffer);
    int64 xid = DatumGetInt64(column(table, &row, CMQ_QUEUE_XID));
    ReleaseBuffer(buffer);

    Relation index = index_open(RelationGetPrimaryKeyIndex(table), AccessShareLock);
    for (int worker = queue.worker + 1; worker < CMQ_MAX_WORKERS; worker++) {
        SysScanDesc scan = begin_scan(table, index, worker, xid, xid);
        if (systable_getnext_ordered(scan, ForwardScanDirection))
            awaited = worker;
        systable_endscan_ordered(scan);
    }
    index_close(index, NoLock);
    return awaited;
}

bool cmq_cursor_open(Relation table, CmqCursor *cursor)
{
    const QueueRow *rows = queue.rows.items;

    if (cmq_queue_is_drained())
        return false;
    queue.opened_end = end_of_next_transaction();
    *cursor = (CmqCursor){.queue = table, .row = rows + queue.next, .end = rows + queue.opened_end};
    return true;
}

static void fetch(CmqCursor *cursor)
{
    Buffer buffer;

    CHECK_FOR_INTERRUPTS();
    cmq_cursor_free(cursor);

    HeapTupleData row = fetch_row(cursor->queue, cursor->row++, &buffer);
    cursor->owned = DatumGetByteaPCopy(column(cursor->queue, &row, CMQ_QUEUE_DATA));
    ReleaseBuffer(buffer);
    cursor->reader =
        mq_reader((MqBytes){VARDATA(cursor->owned), VARSIZE(cursor->owned) - VARHDRSZ});
    cursor->bytes_read += VARSIZE(cursor->owned);
}

bool cmq_cursor_next(CmqCursor *cursor, MqRecord *record)
{
    while (!mq_record_read(&cursor->reader, record)) {
        if (cursor->reader.broken)
            ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
                    errmsg("skipping the rest of a damaged row of \"cmq._queue\""),
                    errhint("Call cmq.refresh on the tracked tables."));
        cursor->reader = mq_reader((MqBytes){0});
        if (cursor->row == cursor->end)
            return false;
        fetch(cursor);
    }
    return true;
}

CmqCursor cmq_cursor_copy(const CmqCursor *cursor)
{
    CmqCursor copy = *cursor;

    copy.owned = NULL;
    return copy;
}

void cmq_cursor_free(CmqCursor *cursor)
{
    if (cursor->owned)
        pfree(cursor->owned);
    cursor->owned = NULL;
}

void cmq_queue_consume(Relation table)
{
    for (; queue.next < queue.opened_end; queue.next++)
        simple_heap_delete(table, &queue.rows.items[queue.next].address);
}
