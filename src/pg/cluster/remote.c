/* Asks another server of the cluster something, outside the transaction and within a time limit. */
#include "postgres.h"

#include "funcapi.h"
#include "libpq-fe.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/fd.h"
#include "storage/latch.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#define CONNECT_MS 5000

/* The sender forgets what is acknowledged, so the commit must be durable by then. */
static const char session_options[] =
    "-c search_path=pg_catalog -c synchronous_commit=on -c statement_timeout=0 -c lock_timeout=0 "
    "-c default_transaction_read_only=off -c default_transaction_isolation=read\\ committed "
    "-c role=none -c DateStyle=ISO -c IntervalStyle=postgres -c extra_float_digits=3 "
    "-c standard_conforming_strings=on -c client_min_messages=error";

/* Connections stay open for the life of the process. */
typedef struct Link {
    char *conninfo;
    PGconn *connection;
    PGresult *result; /* kept here, so that an error cannot leak it */
} Link;

static Link *link_to(const char *conninfo)
{
    static List *links;
    ListCell *cell;

    foreach (cell, links)
        if (strcmp(((Link *)lfirst(cell))->conninfo, conninfo) == 0)
            return lfirst(cell);

    MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
    Link *link = palloc0(sizeof *link);
    link->conninfo = pstrdup(conninfo);
    links = lappend(links, link);
    MemoryContextSwitchTo(outer);
    return link;
}

static void hang_up(Link *link)
{
    if (link->connection) {
        PQfinish(link->connection);
        ReleaseExternalFD();
    }
    link->connection = NULL;
}

static void pg_attribute_noreturn() fail(const char *why)
{
    ereport(ERROR, errcode(ERRCODE_CONNECTION_FAILURE),
            errmsg("%.*s", (int)strcspn(why, "\n"), why));
    pg_unreachable();
}

static void await_socket(const Link *link, int events, TimestampTz deadline)
{
    for (int ready = 0; !(ready & events);) {
        long left = TimestampDifferenceMilliseconds(GetCurrentTimestamp(), deadline);
        if (left == 0)
            fail("it did not answer in time");
        ready =
            WaitLatchOrSocket(MyLatch, events | WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
                              PQsocket(link->connection), Min(left, INT_MAX), PG_WAIT_EXTENSION);
        ResetLatch(MyLatch);
        CHECK_FOR_INTERRUPTS();
    }
}

static void connect_link(Link *link, TimestampTz deadline)
{
    const char *keys[] = {"dbname", "options", "client_encoding", "application_name", NULL};
    const char *values[] = {link->conninfo, session_options, GetDatabaseEncodingName(),
                            "continuous_mq", NULL};

    if (!AcquireExternalFD())
        fail("this process has too many open files");
    link->connection = PQconnectStartParams(keys, values, true);
    if (!link->connection)
        ReleaseExternalFD();
    for (PostgresPollingStatusType status = PGRES_POLLING_WRITING; status != PGRES_POLLING_OK;
         status = PQconnectPoll(link->connection)) {
        if (PQstatus(link->connection) == CONNECTION_BAD)
            fail(PQerrorMessage(link->connection));
        await_socket(link,
                     status == PGRES_POLLING_READING ? WL_SOCKET_READABLE : WL_SOCKET_WRITEABLE,
                     deadline);
    }
    PQsetnonblocking(link->connection, true);
}

/* A server that has gone sent its farewell and then the end of the stream: two reads. */
static bool is_open(const Link *link)
{
    for (int reads = 0; reads < 2; reads++)
        if (!link->connection || !PQconsumeInput(link->connection))
            return false;
    return true;
}

static void exchange(Link *link, const char *sql, int count, const char **parameters,
                     TimestampTz deadline)
{
    PGconn *connection = link->connection;

    if (!PQsendQueryParams(connection, sql, count, NULL, parameters, NULL, NULL, 0))
        fail(PQerrorMessage(connection));
    for (;;) {
        int unsent = PQflush(connection);
        if (unsent < 0 || !PQconsumeInput(connection))
            fail(PQerrorMessage(connection));
        if (unsent || PQisBusy(connection)) {
            await_socket(link, WL_SOCKET_READABLE | (unsent ? WL_SOCKET_WRITEABLE : 0), deadline);
            continue;
        }

        /* The last result counts: the commit can fail after the rows have come. */
        PGresult *result = PQgetResult(connection);
        if (!result)
            return;
        PQclear(link->result);
        link->result = result;
    }
}

static void copy_rows(const PGresult *result, const ReturnSetInfo *rows)
{
    if (PQresultStatus(result) != PGRES_TUPLES_OK)
        fail(PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY) ?: PQresultErrorMessage(result));
    for (int row = 0; row < PQntuples(result); row++) {
        text *value = cstring_to_text(PQgetvalue(result, row, 0));
        tuplestore_putvalues(rows->setResult, rows->setDesc, (Datum[]){PointerGetDatum(value)},
                             (bool[]){PQgetisnull(result, row, 0)});
        pfree(value);
    }
}

static const char **parameter_texts(ArrayType *array, int *count)
{
    Datum *values;
    bool *nulls;

    deconstruct_array(array, TEXTOID, -1, false, TYPALIGN_INT, &values, &nulls, count);

    const char **texts = palloc(*count * sizeof(char *));
    for (int i = 0; i < *count; i++)
        texts[i] = nulls[i] ? NULL : TextDatumGetCString(values[i]);
    return texts;
}

/* Every failure, here or there, is a connection_failure. */
PG_FUNCTION_INFO_V1(cmq_remote);
Datum cmq_remote(PG_FUNCTION_ARGS)
{
    Link *volatile link = link_to(text_to_cstring(PG_GETARG_TEXT_PP(0)));
    TimestampTz deadline = PG_GETARG_TIMESTAMPTZ(1);
    int count;
    const char **parameters = parameter_texts(PG_GETARG_ARRAYTYPE_P(3), &count);
    volatile bool answered = false;

    InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
    PG_TRY();
    {
        if (!is_open(link)) {
            hang_up(link);
            connect_link(link, Min(deadline,
                                   TimestampTzPlusMilliseconds(GetCurrentTimestamp(), CONNECT_MS)));
        }
        exchange(link, text_to_cstring(PG_GETARG_TEXT_PP(2)), count, parameters, deadline);
        answered = true;
        copy_rows(link->result, (ReturnSetInfo *)fcinfo->resultinfo);
    }
    PG_FINALLY();
    {
        PQclear(link->result);
        link->result = NULL;
        if (!answered)
            hang_up(link);
    }
    PG_END_TRY();
    PG_RETURN_VOID();
}
