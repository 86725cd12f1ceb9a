#!/usr/bin/env bash
# Runs a command against a throwaway server on a free loopback port, then removes the server.
# CMQ_SETTINGS adds lines to its configuration. Its log is left in build/server.log.
# CMQ_POSTGRES names a program to start in place of postgres.
set -euo pipefail
# shellcheck source=scripts/sandbox.sh
source "$(dirname "$0")/sandbox.sh"

export PGHOST=127.0.0.1 PGUSER=postgres PGDATABASE=postgres PGPORT PGPASSWORD
PGPASSWORD=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
PGPORT=$(perl -MIO::Socket::INET -e 'print IO::Socket::INET->new(LocalAddr => "127.0.0.1", Listen => 1)->sockport')
echo "$PGPASSWORD" >"$sandbox/password"

unprivileged initdb -D "$sandbox/data" -U postgres -A scram-sha-256 --pwfile "$sandbox/password" \
    -E UTF8 --locale C.UTF-8 --no-sync >/dev/null
cat "$sandbox/staged.conf" - >>"$sandbox/data/postgresql.conf" <<CONF
listen_addresses = '$PGHOST'
port = $PGPORT
unix_socket_directories = ''
${CMQ_SETTINGS:-}
CONF

# A bash script, for a command that wants to restart the server.
export CMQ_RESTART=$sandbox/restart
{
    declare -p sandbox
    declare -f unprivileged
    echo "unprivileged pg_ctl -s -D '$sandbox/data' -l '$sandbox/server.log' -m fast -w restart"
} >"$CMQ_RESTART"

status=0
unprivileged pg_ctl -s -D "$sandbox/data" -l "$sandbox/server.log" ${CMQ_POSTGRES:+-p "$CMQ_POSTGRES"} -w start && "$@" || status=$?
cat "$sandbox/server.log" >"$top/build/server.log"
exit $status
