# shellcheck shell=bash
# Sourced. Makes a scratch directory, $sandbox, from which a throwaway server can load the staged
# extension. PostgreSQL refuses to run as root, and the user it runs as may not see the checkout.

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
pg_config=${PG_CONFIG:-pg_config}
PATH=$("$pg_config" --bindir):$PATH
unset "${!PGS@}" PGHOST PGHOSTADDR PGPORT PGUSER PGDATABASE PGDATA PGOPTIONS PGPASSWORD

sandbox=$(mktemp -d "${TMPDIR:-/tmp}/cmq.XXXXXX")
cp -R "$top/build/stage" "$sandbox/stage"
cat >"$sandbox/staged.conf" <<CONF
extension_destdir = '$sandbox/stage'
dynamic_library_path = '$sandbox/stage$("$pg_config" --pkglibdir):\$libdir'
CONF

unprivileged() {
    if ((EUID == 0)); then
        chown -R postgres "$sandbox"
        (cd "$sandbox" && runuser -u postgres -- env PATH="$PATH" HOME="$sandbox" "$@")
    else
        (cd "$sandbox" && "$@")
    fi
}

remove_sandbox() {
    local pid_file
    while IFS= read -r pid_file; do
        unprivileged pg_ctl -s -D "${pid_file%/*}" -m immediate stop || true
    done < <(find "$sandbox" -name postmaster.pid)
    rm -rf "$sandbox"
}

trap remove_sandbox EXIT
trap 'exit 130' INT TERM
