/*
 * Writes rows of a user's table through the executor, so that its indexes, constraints, defaults
 * and triggers all work. The caller has locked the table and become its owner.
 */
#ifndef CMQ_SHEET_H
#define CMQ_SHEET_H

#include "access/genam.h"
#include "nodes/execnodes.h"

#include "pg/common/datum.h"

#define CMQ_SHEET_COLUMNS 12
#define CMQ_SHEET_BUFFERED 256

typedef struct CmqSheet {
    Relation relation;
    EState *executor;
    ResultRelInfo *info;
    EPQState recheck;

    /* The columns that we write. Rows are given as arrays in this order. */
    int count;
    AttrNumber numbers[CMQ_SHEET_COLUMNS];
    Oid types[CMQ_SHEET_COLUMNS];
    List *defaults; /* of the user's own columns */

    bool plain;   /* no triggers or generated columns, so rows can go in many at a time */
    int commands; /* a bit for each sort of write so far */
    int buffered;
    TupleTableSlot *buffer[CMQ_SHEET_BUFFERED];

    IndexScanDesc scan;
    struct TableScanDescData *whole_scan;
    ScanKeyData keys[2];
    TupleTableSlot *found;
} CmqSheet;

CmqSheet *cmq_sheet_open(Oid relation);

/* Each adds a column and returns its place. An error if the user has removed or retyped it. */
int cmq_sheet_column(CmqSheet *sheet, const char *name, Oid type);
int cmq_sheet_id_column(CmqSheet *sheet, const char *name, CmqIdKind kind);

/* The row's values must last until the sheet is closed. */
void cmq_sheet_insert(CmqSheet *sheet, const NullableDatum *row);

/* Seeks the row with the same primary key, which is made of the first `key_count` columns. */
bool cmq_sheet_find(CmqSheet *sheet, const NullableDatum *row, int key_count);

/* Seek the rows from a bigint key upwards, or all; cmq_sheet_next() then finds each in turn. */
void cmq_sheet_seek(CmqSheet *sheet, int64 first);
void cmq_sheet_seek_all(CmqSheet *sheet);
bool cmq_sheet_next(CmqSheet *sheet);

/* These work on the row that was found. An update that would change nothing writes nothing. */
NullableDatum cmq_sheet_get(CmqSheet *sheet, int column);
void cmq_sheet_update(CmqSheet *sheet, const NullableDatum *row);
void cmq_sheet_delete(CmqSheet *sheet);

/* Writes what is buffered, and fires the AFTER triggers. Sheets close in the reverse order. */
void cmq_sheet_close(CmqSheet *sheet);

#endif
