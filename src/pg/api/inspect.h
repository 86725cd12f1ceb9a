/* Reading what the worker knows, from a backend. */
#ifndef CMQ_INSPECT_H
#define CMQ_INSPECT_H

#include "engine/engine.h"
#include "pg/common/catalog.h"
#include "pg/common/layout.h"

/* An error unless the table is tracked and the caller may read every position in it. */
const CmqLayout *cmq_readable_layout(Oid relation);

/* Whether the caller may read the result, objects and anchors of this row of cmq._queries. */
bool cmq_may_read_query(const CmqScan *query);

/* An engine with no host, which lasts as long as the current memory context. */
MqEngine *cmq_scratch_engine(void);

/* A table's objects as the active snapshot has them: in step with the results that it sees. */
MqTable *cmq_stored_table(MqEngine *engine, const CmqLayout *layout);

/* An error unless the caller may read the edges of the table's network, if it has one. */
void cmq_check_network_readable(const CmqLayout *layout);

/* Whether the table's objects are on other servers. */
bool cmq_is_on_nodes(const CmqLayout *layout);

/* Has them answer a call about a table or query, through the PL/pgSQL function of this name. */
Datum cmq_ask_nodes(const char *name, int32 id, const char *object_id, FunctionCallInfo fcinfo);

#endif
