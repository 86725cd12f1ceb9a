#!/usr/bin/env bash
# Runs the linters and type checkers on the files named, or on the whole tree.
set -euo pipefail
cd "$(dirname "$0")/.."

if (($#)); then
    files=("$@")
else
    mapfile -t files < <(git ls-files --cached --others --exclude-standard)
fi
status=0

# Runs a command on the files that match a pattern, if there are any.
check() {
    local pattern=$1 matching
    shift
    mapfile -t matching < <(printf '%s\n' "${files[@]}" | grep -E "$pattern")
    ((${#matching[@]} == 0)) || "$@" "${matching[@]}" || status=1
}

# shellcheck disable=SC2317 # called through check
tidy() {
    local pg_config=${PG_CONFIG:-pg_config}
    printf '%s\0' "$@" | xargs -0 -P "${JOBS:-$(nproc)}" -I{} clang-tidy --quiet {} -- -std=gnu11 \
        -D_GNU_SOURCE -Isrc -isystem "$("$pg_config" --includedir-server)" \
        -isystem "$("$pg_config" --includedir)" 2> >(grep -Ev '^[0-9]+ warnings? generated' >&2)
}

# shellcheck disable=SC2317
plpgsql() {
    make -s stage && scripts/with-server.sh psql -X -q -v ON_ERROR_STOP=1 -f scripts/check-plpgsql.sql
}

# shellcheck disable=SC2317
javascript() {
    local paths=("${@/#/$PWD/}") PATH=$PWD/examples/node_modules/.bin:$PATH
    scripts/install-node.sh && (cd examples && prettier --log-level warn --check "${paths[@]}" &&
        tsc --noEmit && eslint --max-warnings 0 "${paths[@]}")
}

check '^sql/install/' plpgsql
check '\.[ch]$' clang-format --dry-run --Werror
check '\.c$' tidy
check '\.sh$|^\.ci/run$' shellcheck -x
check '\.p[lm]$' perlcritic --quiet
check '\.py$' /usr/bin/python3 -m flake8
check '^(bench|examples|scripts)/.*\.py$' /usr/bin/python3 -m mypy --cache-dir build/mypy --no-error-summary
check '\.[cm]?[jt]s$' javascript
exit $status
