#!/usr/bin/env bash
# Runs a command against a throwaway server under Valgrind. Fails on any report that passes through
# the extension, and leaves all reports in build/valgrind.log.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d "${TMPDIR:-/tmp}/cmq-valgrind.XXXXXX")
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
mkdir -m 1777 "$work/logs"

# The server writes the padding of its own structures, which is not initialised.
cat >"$work/suppressions" <<'END'
{
    padding
    Memcheck:Param
    pwrite64(buf)
    fun:*pwrite*
}
END
cat >"$work/postgres" <<END
#!/bin/sh
exec valgrind --quiet --leak-check=no --num-callers=20 --suppressions="$work/suppressions" \\
    --log-file="$work/logs/%p" "$("${PG_CONFIG:-pg_config}" --bindir)/postgres" "\$@"
END
chmod 755 "$work/postgres"

status=0
CMQ_POSTGRES=$work/postgres CMQ_SETTINGS=$'jit = off\nautovacuum = off\nfsync = off' scripts/with-server.sh "$@" || status=$?
cat "$work"/logs/* >build/valgrind.log
! grep -E 'continuous_mq|\b(cmq|mq)_' build/valgrind.log || status=1
exit $status
