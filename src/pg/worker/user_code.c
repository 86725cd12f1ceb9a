/* Answers the engine's questions that run SQL: filters and ST_Transform, as the query's owner. */
#include "postgres.h"

#include "catalog/namespace.h"
#include "executor/executor.h"
#include "optimizer/optimizer.h"
#include "parser/parse_type.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/regproc.h"

#include "pg/common/expression.h"
#include "pg/common/postgis.h"
#include "pg/common/role.h"
#include "pg/common/settings.h"
#include "pg/common/spec.h"
#include "pg/worker/runtime.h"

/* Someone may have cancelled the worker, which says nothing about the row. */
#define TRIES_WHEN_CANCELLED 3

/* Each column that a filter reads is a parameter, so that the user's table is never opened. */
typedef struct Input {
    char *name;
    uint32 key;
    Oid base_type;
    Param param;
} Input;

typedef struct CmqFilter {
    int input_count;
    Input *inputs;
    ExprState *condition;
    ExprContext *scope;
} CmqFilter;

typedef struct Call {
    CmqQuery *query;
    MqSide side;
    MqBytes bytes;
    bool passes;
} Call;

static Node *column_as_parameter(ParseState *state, ColumnRef *reference)
{
    const CmqFilter *filter = state->p_ref_hook_state;
    const Node *name = llast(reference->fields);

    for (int i = 0; IsA(name, String) && i < filter->input_count; i++)
        if (strcmp(filter->inputs[i].name, strVal(name)) == 0)
            return (Node *)copyObject(&filter->inputs[i].param);
    return NULL;
}

static void read_input(Input *input, int number, Jsonb *column)
{
    const char *collation = cmq_spec_text(column, "collation");
    Param *param = &input->param;

    *param =
        (Param){.xpr.type = T_Param, .paramkind = PARAM_EXTERN, .paramid = number, .location = -1};
    parseTypeString(cmq_spec_text(column, "type"), &param->paramtype, &param->paramtypmod, false);
    if (collation)
        param->paramcollid = get_collation_oid(stringToQualifiedNameList(collation), false);
    input->name = cmq_spec_text(column, "name");
    input->key = (uint32)cmq_spec_integer(column, "key");
    input->base_type = getBaseType(param->paramtype);
    cmq_type_check_trusted(input->base_type);
}

/* Compiled anew in each batch, since the functions that it calls may have changed. */
static void compile(void *context)
{
    const Call *call = context;
    MemoryContext outer = MemoryContextSwitchTo(cmq_runtime.batch);
    const char *label = call->side == MQ_OBJECTS ? "filter" : "anchor_filter";
    List *columns = cmq_spec_objects(call->query->spec, psprintf("%s_columns", label));
    CmqFilter *filter = palloc(sizeof *filter);
    ParseState *state = make_parsestate(NULL);

    cmq_query_check_privileges(call->query);
    filter->input_count = list_length(columns);
    filter->inputs = palloc(filter->input_count * sizeof(Input));
    for (int i = 0; i < filter->input_count; i++)
        read_input(&filter->inputs[i], i + 1, list_nth(columns, i));
    state->p_pre_columnref_hook = column_as_parameter;
    state->p_ref_hook_state = filter;
    filter->condition = ExecInitExpr(expression_planner(cmq_condition_parse(
                                         state, cmq_spec_text(call->query->spec, label), label)),
                                     NULL);
    filter->scope = CreateStandaloneExprContext();
    filter->scope->ecxt_param_list_info = makeParamList(filter->input_count);
    call->query->filters[call->side] = filter;
    MemoryContextSwitchTo(outer);
}

static void evaluate(void *context)
{
    Call *call = context;
    const CmqFilter *filter = call->query->filters[call->side];
    bool is_null;

    ResetExprContext(filter->scope);
    MemoryContextSwitchTo(filter->scope->ecxt_per_tuple_memory);
    for (int i = 0; i < filter->input_count; i++) {
        const Input *input = &filter->inputs[i];
        MqBytes value;
        bool present = mq_values_find(call->bytes, input->key, &value);

        /* A row type may have gained a column since the filter was compiled. */
        if (present && cmq_value_is_text(value))
            cmq_type_check_trusted(input->base_type);
        filter->scope->ecxt_param_list_info->params[i] =
            (ParamExternData){present ? cmq_value_read(value, input->base_type) : 0, !present,
                              PARAM_FLAG_CONST, input->param.paramtype};
    }
    call->passes =
        DatumGetBool(ExecEvalExpr(filter->condition, filter->scope, &is_null)) && !is_null;
}

static void transform(void *context)
{
    Call *call = context;
    call->bytes = cmq_wkb_transform(call->bytes, call->query->srid);
}

/* An error that is the query's fault fails it. One that is the row's is returned. */
static const char *run(Call *call, void (*work)(void *context), bool blame_row)
{
    Oid owner = cmq_query_owner(call->query);
    ErrorData *error = NULL;

    if (!OidIsValid(owner)) {
        call->query->core->failure = "it is being removed";
        return NULL;
    }
    for (int tries = 0; tries < TRIES_WHEN_CANCELLED; tries++) {
        error = cmq_try_as(owner, cmq_user_code_timeout, work, call);
        if (!error || error->sqlerrcode != ERRCODE_QUERY_CANCELED || cmq_timed_out)
            break;
    }
    if (!error)
        return NULL;
    if (cmq_timed_out)
        cmq_query_fail(call->query, "a filter ran for longer than cmq.user_code_timeout");
    else if (!blame_row || error->sqlerrcode == ERRCODE_QUERY_CANCELED)
        cmq_query_fail(call->query, error->message);
    return call->query->core->failure ? NULL : error->message;
}

/* The engine may ask before mq_query_new() has returned, and asks often, so memory is reused. */
static MemoryContext begin_call(MqQuery *core)
{
    static MemoryContext memory;

    if (!memory)
        memory = AllocSetContextCreate(TopMemoryContext, "cmq user code", ALLOCSET_DEFAULT_SIZES);
    MemoryContextReset(memory);
    ((CmqQuery *)core->host_state)->core = core;
    return MemoryContextSwitchTo(memory);
}

bool cmq_host_passes(MqQuery *core, MqSide side, MqBytes id, MqBytes values)
{
    MemoryContext outer = begin_call(core);
    Call call = {core->host_state, side, values, false};

    if (!core->failure && !call.query->filters[side])
        run(&call, compile, false);

    const char *error = core->failure ? NULL : run(&call, evaluate, true);
    if (error && !core->restoring)
        mq_table_reject(side == MQ_OBJECTS ? core->objects : core->anchors, id,
                        psprintf("the filter of %s failed: %s", cmq_query_name(call.query), error));
    MemoryContextSwitchTo(outer);
    return call.passes;
}

bool cmq_host_transform(MqQuery *core, MqBytes id, MqBytes wkb, MqBuffer *out)
{
    MemoryContext outer = begin_call(core);
    Call call = {.query = core->host_state, .bytes = wkb};
    const char *error = core->failure ? NULL : run(&call, transform, true);

    if (error && !core->restoring)
        mq_table_reject(core->anchors, id, error);
    if (!error && !core->failure)
        mq_put(out, call.bytes.data, call.bytes.size);
    MemoryContextSwitchTo(outer);
    return out->size > 0;
}
