/* Parses the text of a filter. */
#ifndef CMQ_EXPRESSION_H
#define CMQ_EXPRESSION_H

#include "parser/parse_node.h"

/* One immutable condition, as in a partial index. `label` names the argument in errors. */
Expr *cmq_condition_parse(ParseState *state, const char *text, const char *label);

/* An error if reading a value of the type would lend the current role's rights to another's domain.
 */
void cmq_type_check_trusted(Oid type);

#endif
