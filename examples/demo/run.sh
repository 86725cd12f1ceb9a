#!/usr/bin/env bash
# Drives a small fleet through some zones, and prints what a LISTEN receives.
set -euo pipefail
cd "$(dirname "$0")"
export LC_ALL=C # the notifications are read from the messages of psql

psql -X -q -v ON_ERROR_STOP=1 -o /dev/null -f setup.sql
echo "Six vans circle downtown Austin, through three zones. Van 1 watches its two nearest."
echo

# One session listens. It has the vans driven from another, and waits for the worker each time.
{
    echo 'LISTEN in_zone; LISTEN nearest_to_1;'
    for minute in $(seq 30); do
        echo "\\! psql -X -q -c 'CALL drive($minute)'"
        echo "DO 'BEGIN PERFORM cmq.sync(); PERFORM pg_sleep(0.2); END';"
    done
} | psql -X -q -v ON_ERROR_STOP=1 | perl print-events.pl

echo
psql -X -q -v ON_ERROR_STOP=1 -f summary.sql
