#!/usr/bin/env bash
# Builds the Debian source and binary packages from a source archive and the last commit's debian/,
# and leaves them beside the archive.
set -euo pipefail
unset MAKEFLAGS MAKELEVEL MFLAGS

archive=$(realpath "$1")
work=$(mktemp -d "${TMPDIR:-/tmp}/cmq-deb.XXXXXX")
trap 'rm -rf "$work"' EXIT

mkdir "$work/source"
git -C "$(dirname "$0")/.." archive --prefix=debian/ HEAD:debian | tar -x -C "$work/source" --no-same-owner
cd "$work/source"
tar -xzf "$archive" --strip-components 1 --no-same-owner
version=$(dpkg-parsechangelog -S Version)
cp "$archive" "../$(dpkg-parsechangelog -S Source)_${version%-*}.orig.tar.gz"

# The build runs the SQL tests on a server, and PostgreSQL refuses to run as root.
builder=()
if ((EUID == 0)); then
    chown -R postgres "$work"
    builder=(runuser -u postgres -- env HOME="$work")
fi
"${builder[@]}" dpkg-buildpackage --no-sign
find "$work" -maxdepth 1 -type f -exec cp -t "${archive%/*}" {} +
ls "${archive%/*}"/*.deb
