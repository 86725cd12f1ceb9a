#!/usr/bin/env bash
# Installs what the examples in JavaScript need: Node, from Debian if there is none, and their locked packages.
set -euo pipefail
cd "$(dirname "$0")/.."

command -v node >/dev/null || scripts/install-deps.sh nodejs
command -v npm >/dev/null || scripts/install-deps.sh npm
if ! command -v npm >/dev/null ||
    ! node -e 'const [a, b] = process.versions.node.split("."); process.exit(a * 100 + +b < 1818 ? 1 : 0)'; then
    echo "This needs Node 18.18 or later, with npm, on the PATH." >&2
    exit 1
fi

cd examples
if ! cmp -s package-lock.json node_modules/.installed; then
    echo "Installing the packages of examples/package-lock.json" >&2
    npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error >&2
    cp package-lock.json node_modules/.installed
fi
