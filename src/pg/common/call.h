/* Lets the worker run the extension's own SQL. */
#ifndef CMQ_CALL_H
#define CMQ_CALL_H

/* Runs a statement, and returns the first column of its one row: 0 for NULL. */
Datum cmq_select(const char *sql, bool read_only);

#endif
