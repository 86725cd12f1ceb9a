/* The event trigger, which hands what users do to our tables to cmq._dropped and cmq._altered. */
#include "postgres.h"

#include "catalog/namespace.h"
#include "commands/event_trigger.h"
#include "commands/extension.h"

#include "pg/api/gateway.h"
#include "pg/cluster/citus.h"
#include "pg/common/catalog.h"

static bool tracks_any_table(void)
{
    CmqScan scan;

    if (!OidIsValid(cmq_relation_id(CMQ_TABLES)))
        return false;
    cmq_scan_begin(&scan, CMQ_TABLES, CMQ_ANY_ID, NULL);
    bool any = cmq_scan_next(&scan);
    cmq_scan_end(&scan);
    return any;
}

static void check_new_types(const AlterTableStmt *statement)
{
    ListCell *cell;

    foreach (cell, statement->cmds) {
        const AlterTableCmd *command = lfirst(cell);
        if (command->subtype != AT_AlterColumnType)
            continue;

        JsonbParseState *facts = cmq_object_begin();
        cmq_object_add(&facts, "relation",
                       psprintf("%u", RangeVarGetRelid(statement->relation, NoLock, true)));
        cmq_object_add(&facts, "column", command->name);
        cmq_call_inner("retyping", cmq_object_end(&facts), NULL);
    }
}

/* Citus also alters a coordinator's own shards, and then does so inside our functions. */
static void follow_shards(const EventTriggerData *event)
{
    const Node *statement = event->parsetree;
    JsonbParseState *facts = cmq_object_begin();
    const char *function = NULL;
    static bool following;

    if (IsA(statement, CreateTrigStmt) && cmq_gateway_depth == 0)
        function = "trigger_copied";
    else if (IsA(statement, DropStmt)
                 ? ((const DropStmt *)statement)->removeType == OBJECT_TRIGGER
                 : IsA(statement, AlterTableStmt) && strcmp(event->event, "ddl_command_end") == 0)
        function = "shard_altered";
    if (!function || following)
        return;
    following = true;
    PG_TRY();
    {
        cmq_call_inner(function, cmq_object_end(&facts), NULL);
    }
    PG_FINALLY();
    {
        following = false;
    }
    PG_END_TRY();
}

PG_FUNCTION_INFO_V1(cmq_follow_ddl);
Datum cmq_follow_ddl(PG_FUNCTION_ARGS)
{
    if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
        PG_RETURN_VOID();

    const EventTriggerData *event = (EventTriggerData *)fcinfo->context;
    const Node *statement = event->parsetree;
    JsonbParseState *facts = cmq_object_begin();

    if (cmq_has_citus() && !creating_extension)
        follow_shards(event);

    /* A node hears of the rest from its coordinator. */
    if (cmq_gateway_depth > 0 || !tracks_any_table() || cmq_is_node())
        PG_RETURN_VOID();
    if (strcmp(event->event, "ddl_command_start") == 0) {
        if (IsA(statement, AlterTableStmt))
            check_new_types((const AlterTableStmt *)statement);
        PG_RETURN_VOID();
    }
    if ((IsA(statement, DropStmt) && ((const DropStmt *)statement)->behavior == DROP_RESTRICT) ||
        (IsA(statement, DropOwnedStmt) &&
         ((const DropOwnedStmt *)statement)->behavior == DROP_RESTRICT))
        cmq_object_add(&facts, "restrict", "true");
    if (cmq_citus_is_converting())
        cmq_object_add(&facts, "converting", "true");
    if (IsA(statement, RenameStmt) && ((const RenameStmt *)statement)->subname) {
        cmq_object_add(&facts, "old_name", ((const RenameStmt *)statement)->subname);
        cmq_object_add(&facts, "new_name", ((const RenameStmt *)statement)->newname);
    }
    cmq_call_inner(strcmp(event->event, "sql_drop") == 0 ? "dropped" : "altered",
                   cmq_object_end(&facts), NULL);
    PG_RETURN_VOID();
}
