#!/usr/bin/env bash
# Runs the TAP files named, or all of them. Their logs are left in build/tap.
# CMQ_DATA names the directory of real data; the tests that need it skip where it is absent.
set -euo pipefail
# shellcheck source=scripts/sandbox.sh
source "$(dirname "$0")/sandbox.sh"

cd "$top"
(($#)) || set -- test/t/*.pl
data=${CMQ_DATA:-$top/../shared/data}
[[ ! -d $data ]] || cp -R --no-preserve=mode "$data" "$sandbox/data"
cp -R test docs README.md "$sandbox"
[[ ! -d build/bin ]] || cp -R build/bin "$sandbox"
pgxs=$("$pg_config" --pkglibdir)/pgxs/src/test

status=0
unprivileged env TESTDIR="$sandbox" TEMP_CONFIG="$sandbox/staged.conf" CMQ_DATA="$sandbox/data" \
    PG_REGRESS="$pgxs/regress/pg_regress" LC_ALL=C.UTF-8 \
    prove -j "${JOBS:-2}" --timer -I "$pgxs/perl" -I test/perl "$@" || status=$?
rm -rf build/tap
[[ ! -d $sandbox/tmp_check/log ]] || cp -R "$sandbox/tmp_check/log" build/tap
exit $status
