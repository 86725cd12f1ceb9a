#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "commands/trigger.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "rewrite/rewriteHandler.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "pg/publish/sheet.h"

typedef struct Default {
    int index;
    ExprState *value;
} Default;

CmqSheet *cmq_sheet_open(Oid relation)
{
    CmqSheet *sheet = palloc0(sizeof *sheet);
    RangeTblEntry *entry = makeNode(RangeTblEntry);
    EState *executor = sheet->executor = CreateExecutorState();

    sheet->relation = table_open(relation, NoLock);
    entry->rtekind = RTE_RELATION;
    entry->relid = relation;
    entry->relkind = sheet->relation->rd_rel->relkind;
    entry->rellockmode = RowExclusiveLock;
    for (int number = 1; number <= RelationGetNumberOfAttributes(sheet->relation); number++)
        entry->updatedCols =
            bms_add_member(entry->updatedCols, number - FirstLowInvalidHeapAttributeNumber);
    ExecInitRangeTable(executor, list_make1(entry));

    CommandCounterIncrement();
    PushActiveSnapshot(GetLatestSnapshot());
    executor->es_snapshot = RegisterSnapshot(GetActiveSnapshot());
    executor->es_output_cid = GetCurrentCommandId(true);
    sheet->info = makeNode(ResultRelInfo);
    InitResultRelInfo(sheet->info, sheet->relation, 1, NULL, 0);
    executor->es_opened_result_relations = list_make1(sheet->info);
    ExecOpenIndices(sheet->info, false);
    EvalPlanQualInit(&sheet->recheck, executor, NULL, NIL, -1);

    /* These would find no table of the rows that changed. */
    const TriggerDesc *triggers = sheet->relation->trigdesc;
    if (triggers && (triggers->trig_insert_new_table || triggers->trig_update_old_table ||
                     triggers->trig_update_new_table || triggers->trig_delete_old_table))
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("a trigger on table \"%s\" has transition tables, which are not supported",
                       RelationGetRelationName(sheet->relation)));

    const TupleConstr *constraints = RelationGetDescr(sheet->relation)->constr;
    sheet->plain = !triggers && !(constraints && constraints->has_generated_stored);
    AfterTriggerBeginQuery();
    return sheet;
}

static int add_column(CmqSheet *sheet, const char *name, Oid type, CmqIdKind kind)
{
    TupleDesc columns = RelationGetDescr(sheet->relation);

    for (int i = 0; i < columns->natts; i++) {
        Form_pg_attribute column = TupleDescAttr(columns, i);
        if (column->attisdropped || strcmp(NameStr(column->attname), name) != 0)
            continue;

        Oid found = column->atttypid == type ? type : getBaseType(column->atttypid);
        if (kind ? cmq_id_kind(found) != kind : found != type)
            break;
        sheet->numbers[sheet->count] = column->attnum;
        sheet->types[sheet->count] = found;
        return sheet->count++;
    }
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
            errmsg("column \"%s\" of table \"%s\" is missing or has another type", name,
                   RelationGetRelationName(sheet->relation)));
}

int cmq_sheet_column(CmqSheet *sheet, const char *name, Oid type)
{
    return add_column(sheet, name, type, CMQ_ID_NONE);
}

int cmq_sheet_id_column(CmqSheet *sheet, const char *name, CmqIdKind kind)
{
    return add_column(sheet, name, InvalidOid, kind);
}

static void prepare_defaults(CmqSheet *sheet)
{
    TupleDesc columns = RelationGetDescr(sheet->relation);
    Bitmapset *ours = NULL;

    for (int i = 0; i < sheet->count; i++)
        ours = bms_add_member(ours, sheet->numbers[i]);
    for (int i = 0; i < columns->natts; i++) {
        Form_pg_attribute column = TupleDescAttr(columns, i);
        Expr *value = column->attisdropped || column->attgenerated || bms_is_member(i + 1, ours)
                          ? NULL
                          : (Expr *)build_column_default(sheet->relation, i + 1);
        if (value) {
            Default *made = palloc(sizeof *made);
            *made = (Default){i, ExecPrepareExpr(value, sheet->executor)};
            sheet->defaults = lappend(sheet->defaults, made);
        }
    }
}

static TupleTableSlot *new_slot(CmqSheet *sheet)
{
    MemoryContext outer = MemoryContextSwitchTo(sheet->executor->es_query_cxt);
    TupleTableSlot *slot = table_slot_create(sheet->relation, &sheet->executor->es_tupleTable);

    if (!sheet->buffer[0] && RelationGetNumberOfAttributes(sheet->relation) > sheet->count)
        prepare_defaults(sheet);
    MemoryContextSwitchTo(outer);
    return slot;
}

/* The next slot of the buffer, cleared. */
static TupleTableSlot *spare_slot(CmqSheet *sheet)
{
    if (!sheet->buffer[sheet->buffered])
        sheet->buffer[sheet->buffered] = new_slot(sheet);
    return ExecClearTuple(sheet->buffer[sheet->buffered]);
}

static void store(const CmqSheet *sheet, TupleTableSlot *slot, const NullableDatum *row)
{
    for (int i = 0; i < sheet->count; i++) {
        slot->tts_values[sheet->numbers[i] - 1] = row[i].value;
        slot->tts_isnull[sheet->numbers[i] - 1] = row[i].isnull;
    }
    ExecStoreVirtualTuple(slot);
}

static void flush(CmqSheet *sheet)
{
    if (sheet->buffered == 0)
        return;
    table_multi_insert(sheet->relation, sheet->buffer, sheet->buffered,
                       sheet->executor->es_output_cid, 0, NULL);
    for (int i = 0; i < sheet->buffered; i++)
        ExecInsertIndexTuples(sheet->info, sheet->buffer[i], sheet->executor, false, false, NULL,
                              NIL);
    sheet->buffered = 0;
    ResetPerTupleExprContext(sheet->executor);
}

/* Statement triggers fire once for each sort of write that a sheet does. */
static void begin_writing(CmqSheet *sheet, CmdType command)
{
    if (sheet->plain || (sheet->commands & (1 << command)))
        return;
    sheet->commands |= 1 << command;
    if (command == CMD_INSERT)
        ExecBSInsertTriggers(sheet->executor, sheet->info);
    else if (command == CMD_UPDATE)
        ExecBSUpdateTriggers(sheet->executor, sheet->info);
    else
        ExecBSDeleteTriggers(sheet->executor, sheet->info);
}

void cmq_sheet_insert(CmqSheet *sheet, const NullableDatum *row)
{
    TupleTableSlot *slot = spare_slot(sheet);
    ListCell *cell;

    begin_writing(sheet, CMD_INSERT);
    memset(slot->tts_isnull, true, slot->tts_tupleDescriptor->natts);
    foreach (cell, sheet->defaults) {
        const Default *column = lfirst(cell);
        slot->tts_values[column->index] =
            ExecEvalExprSwitchContext(column->value, GetPerTupleExprContext(sheet->executor),
                                      &slot->tts_isnull[column->index]);
    }
    store(sheet, slot, row);
    if (!sheet->plain) {
        ExecSimpleRelationInsert(sheet->info, sheet->executor, slot);
        ResetPerTupleExprContext(sheet->executor);
        return;
    }
    if (RelationGetDescr(sheet->relation)->constr)
        ExecConstraints(sheet->info, slot, sheet->executor);
    if (++sheet->buffered == CMQ_SHEET_BUFFERED)
        flush(sheet);
}

static Relation primary_key(const CmqSheet *sheet, int key_count)
{
    for (int i = 0; i < sheet->info->ri_NumIndices; i++) {
        Relation index = sheet->info->ri_IndexRelationDescs[i];
        bool fits = index->rd_index->indisprimary && index->rd_index->indnkeyatts >= key_count;
        for (int key = 0; fits && key < key_count; key++)
            fits = index->rd_index->indkey.values[key] == sheet->numbers[key];
        if (fits)
            return index;
    }
    ereport(
        ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
        errmsg("table \"%s\" has lost its primary key", RelationGetRelationName(sheet->relation)));
}

static void begin_scan(CmqSheet *sheet, int key_count, StrategyNumber strategy)
{
    Relation index = primary_key(sheet, key_count);
    MemoryContext outer = MemoryContextSwitchTo(sheet->executor->es_query_cxt);

    for (int i = 0; i < key_count; i++) {
        Oid type = index->rd_opcintype[i];
        Oid comparison = get_opfamily_member(index->rd_opfamily[i], type, type, (int16)strategy);
        ScanKeyEntryInitialize(&sheet->keys[i], 0, (AttrNumber)(i + 1), strategy, InvalidOid,
                               index->rd_indcollation[i], get_opcode(comparison), 0);
    }
    sheet->found = table_slot_create(sheet->relation, &sheet->executor->es_tupleTable);
    sheet->scan =
        index_beginscan(sheet->relation, index, sheet->executor->es_snapshot, key_count, 0);
    MemoryContextSwitchTo(outer);
}

bool cmq_sheet_find(CmqSheet *sheet, const NullableDatum *row, int key_count)
{
    if (!sheet->scan)
        begin_scan(sheet, key_count, BTEqualStrategyNumber);
    for (int i = 0; i < key_count; i++)
        sheet->keys[i].sk_argument = row[i].value;
    index_rescan(sheet->scan, sheet->keys, key_count, NULL, 0);
    return cmq_sheet_next(sheet);
}

void cmq_sheet_seek(CmqSheet *sheet, int64 first)
{
    begin_scan(sheet, 1, BTGreaterEqualStrategyNumber);
    sheet->keys[0].sk_argument = Int64GetDatum(first);
    index_rescan(sheet->scan, sheet->keys, 1, NULL, 0);
}

void cmq_sheet_seek_all(CmqSheet *sheet)
{
    sheet->found = table_slot_create(sheet->relation, &sheet->executor->es_tupleTable);
    sheet->whole_scan = table_beginscan(sheet->relation, sheet->executor->es_snapshot, 0, NULL);
}

bool cmq_sheet_next(CmqSheet *sheet)
{
    CHECK_FOR_INTERRUPTS();
    if (sheet->whole_scan)
        return table_scan_getnextslot(sheet->whole_scan, ForwardScanDirection, sheet->found);
    return index_getnext_slot(sheet->scan, ForwardScanDirection, sheet->found);
}

NullableDatum cmq_sheet_get(CmqSheet *sheet, int column)
{
    NullableDatum value;

    value.value = slot_getattr(sheet->found, sheet->numbers[column], &value.isnull);
    return value;
}

static bool is_unchanged(CmqSheet *sheet, const NullableDatum *row)
{
    for (int i = 0; i < sheet->count; i++) {
        Form_pg_attribute column = TupleDescAttr(sheet->relation->rd_att, sheet->numbers[i] - 1);
        NullableDatum stored = cmq_sheet_get(sheet, i);
        if (stored.isnull != row[i].isnull ||
            (!stored.isnull &&
             !datum_image_eq(stored.value, row[i].value, column->attbyval, column->attlen)))
            return false;
    }
    return true;
}

void cmq_sheet_update(CmqSheet *sheet, const NullableDatum *row)
{
    if (is_unchanged(sheet, row))
        return;

    TupleTableSlot *slot = spare_slot(sheet);
    int count = slot->tts_tupleDescriptor->natts;
    begin_writing(sheet, CMD_UPDATE);
    slot_getallattrs(sheet->found);
    memcpy(slot->tts_values, sheet->found->tts_values, count * sizeof(Datum));
    memcpy(slot->tts_isnull, sheet->found->tts_isnull, count * sizeof(bool));
    store(sheet, slot, row);
    ExecSimpleRelationUpdate(sheet->info, sheet->executor, &sheet->recheck, sheet->found, slot);
}

void cmq_sheet_delete(CmqSheet *sheet)
{
    begin_writing(sheet, CMD_DELETE);
    ExecSimpleRelationDelete(sheet->info, sheet->executor, &sheet->recheck, sheet->found);
}

void cmq_sheet_close(CmqSheet *sheet)
{
    EState *executor = sheet->executor;

    flush(sheet);
    if (sheet->scan)
        index_endscan(sheet->scan);
    if (sheet->whole_scan)
        table_endscan(sheet->whole_scan);
    if (sheet->commands & (1 << CMD_DELETE))
        ExecASDeleteTriggers(executor, sheet->info, NULL);
    if (sheet->commands & (1 << CMD_UPDATE))
        ExecASUpdateTriggers(executor, sheet->info, NULL);
    if (sheet->commands & (1 << CMD_INSERT))
        ExecASInsertTriggers(executor, sheet->info, NULL);
    AfterTriggerEndQuery(executor);
    EvalPlanQualEnd(&sheet->recheck);
    ExecResetTupleTable(executor->es_tupleTable, false);
    ExecCloseResultRelations(executor);
    ExecCloseRangeTableRelations(executor);
    UnregisterSnapshot(executor->es_snapshot);
    PopActiveSnapshot();
    FreeExecutorState(executor);
    table_close(sheet->relation, NoLock);
}
