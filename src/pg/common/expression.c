#include "postgres.h"

#include "optimizer/optimizer.h"
#include "parser/parse_clause.h"
#include "parser/parse_collate.h"
#include "parser/parser.h"

#include "pg/common/expression.h"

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
    state->p_sourcetext = text;

    Node *condition =
        transformWhereClause(state, parse_alone(text, label), EXPR_KIND_INDEX_PREDICATE, label);
    assign_expr_collations(state, condition);
    if (contain_mutable_functions((Node *)expression_planner(copyObject((Expr *)condition))))
        ereport(ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
                errmsg("%s is not immutable", label),
                errdetail("A result can only follow what changes when the row is written."),
                errhint("Use only IMMUTABLE functions. For age, use expire_after in cmq.track."));
    return (Expr *)condition;
}
