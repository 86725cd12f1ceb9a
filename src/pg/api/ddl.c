/* The event trigger, which hands what users do to our tables to cmq._dropped and cmq._altered. */
#include "postgres.h"

#include "catalog/namespace.h"
#include "commands/event_trigger.h"

#include "pg/api/gateway.h"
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

PG_FUNCTION_INFO_V1(cmq_follow_ddl);
Datum cmq_follow_ddl(PG_FUNCTION_ARGS)
{
    if (!CALLED_AS_EVENT_TRIGGER(fcinfo) || cmq_gateway_depth > 0 || !tracks_any_table())
        PG_RETURN_VOID();

    const EventTriggerData *event = (EventTriggerData *)fcinfo->context;
    const Node *statement = event->parsetree;
    JsonbParseState *facts = cmq_object_begin();

    if (strcmp(event->event, "ddl_command_start") == 0) {
        if (IsA(statement, AlterTableStmt))
            check_new_types((const AlterTableStmt *)statement);
        PG_RETURN_VOID();
    }
    if ((IsA(statement, DropStmt) && ((const DropStmt *)statement)->behavior == DROP_RESTRICT) ||
        (IsA(statement, DropOwnedStmt) &&
         ((const DropOwnedStmt *)statement)->behavior == DROP_RESTRICT))
        cmq_object_add(&facts, "restrict", "true");
    if (IsA(statement, RenameStmt) && ((const RenameStmt *)statement)->subname) {
        cmq_object_add(&facts, "old_name", ((const RenameStmt *)statement)->subname);
        cmq_object_add(&facts, "new_name", ((const RenameStmt *)statement)->newname);
    }
    cmq_call_inner(strcmp(event->event, "sql_drop") == 0 ? "dropped" : "altered",
                   cmq_object_end(&facts), NULL);
    PG_RETURN_VOID();
}
