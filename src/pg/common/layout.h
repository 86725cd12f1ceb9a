/* Which columns of a tracked table are captured, and how a row of them becomes a fix. */
#ifndef CMQ_LAYOUT_H
#define CMQ_LAYOUT_H

#include "utils/jsonb.h"

#include "engine/core/table.h"
#include "pg/common/datum.h"

typedef enum CmqRole {
    CMQ_ROLE_ID,
    CMQ_ROLE_GEOM,
    CMQ_ROLE_LON,
    CMQ_ROLE_LAT,
    CMQ_ROLE_TIME,
    /* These go into the fix's values, under the column's key. */
    CMQ_ROLE_VALUE,    /* for a filter */
    CMQ_ROLE_MATCH,    /* equal values have equal bytes */
    CMQ_ROLE_NUMBER,   /* a double */
    CMQ_ROLE_INTEGERS, /* an integer or an array of them, as 8 bytes each; NULLs are left out */
    CMQ_ROLE_WKB,
    CMQ_ROLE_NODE /* one integer, as CMQ_ROLE_INTEGERS has it */
} CmqRole;

typedef struct CmqColumn {
    CmqRole role;
    uint32 key;
    char *name;
    AttrNumber number; /* in the tracked table, and not in its partitions; 0 if it is gone */
    Oid type, base_type;
} CmqColumn;

/* The columns are in the order in which the triggers pass them, the id first. */
typedef struct CmqLayout {
    int32 id;
    uint64 generation;
    MemoryContext context;
    Oid relation;
    int worker; /* the number of the one that serves it */
    Jsonb *spec;
    bool history;
    bool in_shards, distributed; /* by Citus: its rows are in shards, and those on several nodes */
    int srid;
    CmqIdKind id_kind;
    int column_count;
    CmqColumn *columns;
} CmqLayout;

/* NULL if no such table is tracked. The contents last until the next call for the same id. */
const CmqLayout *cmq_layout(int32 id);

/* An error with a hint if the table is not tracked. */
const CmqLayout *cmq_layout_of(Oid relation);

/* What a relation is to a tracked table. For one in shards, only those count. */
typedef struct CmqPiece {
    bool belongs;  /* it stands for the table, or for a partition */
    bool is_whole; /* for the table, and not for a partition */
    int32 shard;   /* as cmq_shard_table() gives it */
} CmqPiece;

CmqPiece cmq_layout_piece(const CmqLayout *layout, Oid relation);

/* Whether the role may read the position of every row, and these other columns. */
bool cmq_layout_readable(const CmqLayout *layout, Oid role, List *keys);

/* The fix points into the row, `scratch` and the current memory context. */
void cmq_layout_fix(const CmqLayout *layout, const NullableDatum *row, uint64 *scratch, MqFix *fix);

/* A captured value as text. */
char *cmq_column_text(const CmqColumn *column, MqBytes value);

#endif
