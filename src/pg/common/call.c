#include "postgres.h"

#include "executor/spi.h"

#include "pg/common/call.h"

Datum cmq_select(const char *sql, bool read_only)
{
    bool is_null;

    SPI_connect();
    if (SPI_execute(sql, read_only, 1) < 0 || !SPI_tuptable || SPI_processed != 1)
        elog(ERROR, "could not run \"%s\"", sql);

    Form_pg_attribute column = TupleDescAttr(SPI_tuptable->tupdesc, 0);
    Datum value = SPI_getbinval(SPI_tuptable->vals[0], SPI_tuptable->tupdesc, 1, &is_null);
    value = is_null ? 0 : SPI_datumTransfer(value, column->attbyval, column->attlen);
    SPI_finish();
    return value;
}
