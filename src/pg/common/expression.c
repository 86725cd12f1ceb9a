#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/parse_clause.h"
#include "parser/parse_collate.h"
#include "parser/parse_type.h"
#include "parser/parser.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "pg/common/expression.h"

/* The types whose input functions that of this type calls. */
static List *inner_types(Form_pg_type type)
{
    List *inner = NIL;

    if (type->typtype == TYPTYPE_DOMAIN)
        return list_make1_oid(type->typbasetype);
    if (type->typtype == TYPTYPE_RANGE)
        return list_make1_oid(get_range_subtype(type->oid));
    if (type->typtype == TYPTYPE_MULTIRANGE)
        return list_make1_oid(get_multirange_range(type->oid));
    if (type->typtype != TYPTYPE_COMPOSITE)
        return IsTrueArrayType(type) ? list_make1_oid(type->typelem) : NIL;

    TupleDesc columns = lookup_rowtype_tupdesc(type->oid, -1);
    for (int i = 0; i < columns->natts; i++)
        if (!TupleDescAttr(columns, i)->attisdropped)
            inner = lappend_oid(inner, TupleDescAttr(columns, i)->atttypid);
    ReleaseTupleDesc(columns);
    return inner;
}

/* A domain with no check counts too, since its owner can add one at any moment. */
void cmq_type_check_trusted(Oid type)
{
    for (List *left = list_make1_oid(type); left;) {
        HeapTuple tuple = SearchSysCacheCopy1(TYPEOID, ObjectIdGetDatum(linitial_oid(left)));
        if (!tuple)
            elog(ERROR, "cache lookup failed for type %u", linitial_oid(left));

        Form_pg_type form = (Form_pg_type)GETSTRUCT(tuple);
        if (form->typtype == TYPTYPE_DOMAIN && !is_member_of_role(form->typowner, GetUserId()))
            ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                    errmsg("a filter would run the checks of another role's domain %s",
                           format_type_be(form->oid)),
                    errdetail("Role \"%s\" defines them, and they would run as role \"%s\".",
                              GetUserNameFromId(form->typowner, false),
                              GetUserNameFromId(GetUserId(), false)),
                    errhint("Let the domain's owner own the query, or filter on a generated column "
                            "of a plain type."));
        left = list_concat(list_delete_first(left), inner_types(form));
    }
}

/* A value that is itself of a domain is taken as it is, with no check. */
static Node *check_column(ParseState *state, ColumnRef *reference, Node *column)
{
    if (column)
        cmq_type_check_trusted(getBaseType(exprType(column)));
    return NULL;
}

/* Before the analysis, which reads the constants. A stored filter has a cast on each of them. */
static bool check_casts(Node *node, void *state)
{
    if (node && IsA(node, TypeCast))
        cmq_type_check_trusted(typenameTypeId(state, ((TypeCast *)node)->typeName));
    return raw_expression_tree_walker(node, check_casts, state);
}

/* This grammar takes what could follow SELECT, so all but one bare expression must be absent. */
static Node *parse_alone(const char *text, const char *label)
{
    SelectStmt *select = castNode(
        SelectStmt, linitial_node(RawStmt, raw_parser(text, RAW_PARSE_PLPGSQL_EXPR))->stmt);
    SelectStmt *bare = makeNode(SelectStmt);

    bare->targetList = select->targetList;
    bare->limitOption = select->limitOption;
    if (list_length(select->targetList) != 1 || !equal(select, bare) ||
        linitial_node(ResTarget, select->targetList)->name)
        ereport(ERROR, errcode(ERRCODE_SYNTAX_ERROR), errmsg("%s is not one condition", label),
                errhint("Write what would follow WHERE, such as kind = 'taxi' AND free."));
    return linitial_node(ResTarget, select->targetList)->val;
}

Expr *cmq_condition_parse(ParseState *state, const char *text, const char *label)
{
    Node *raw = parse_alone(text, label);

    state->p_sourcetext = text;
    state->p_post_columnref_hook = check_column;
    check_casts(raw, state);

    Node *condition = transformWhereClause(state, raw, EXPR_KIND_INDEX_PREDICATE, label);
    assign_expr_collations(state, condition);
    if (contain_mutable_functions((Node *)expression_planner(copyObject((Expr *)condition))))
        ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
                errmsg("%s is not immutable", label),
                errdetail("A result can only follow what changes when the row is written."),
                errhint("Use only IMMUTABLE functions. For age, use expire_after in cmq.track."));
    return (Expr *)condition;
}
