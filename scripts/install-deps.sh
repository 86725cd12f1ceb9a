#!/usr/bin/env bash
# Installs the Debian packages that are missing: those to build and test, and any groups named.
set -euo pipefail

packages=(gcc make libc6-dev postgresql-15 postgresql-server-dev-15 postgresql-15-postgis-3
    libpq-dev libgeos-dev libproj-dev libcmocka-dev libipc-run-perl postgresql-15-pgrouting)
for group in "$@"; do
    case $group in
    lint) packages+=(git clang-format clang-tidy shellcheck libperl-critic-perl flake8 mypy
        python3-psycopg python3-numpy postgresql-15-plpgsql-check) ;;
    bench) packages+=(python3-psycopg python3-numpy) ;;
    replay) packages+=(python3-psycopg python3-gdal tzdata) ;;
    deb) packages+=(build-essential debhelper postgresql-server-dev-all) ;;
    *) packages+=("$group") ;;
    esac
done

if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so install the likes of these yourself: ${packages[*]}" >&2
    exit 0
fi

missing=()
for package in "${packages[@]}"; do
    if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
        missing+=("$package")
    fi
done
((${#missing[@]})) || exit 0

if ((EUID != 0)) && ! command -v sudo >/dev/null; then
    echo "Some packages are missing, and there is no sudo. As root, run: apt-get install ${missing[*]}" >&2
    exit 1
fi

as_root=(env DEBIAN_FRONTEND=noninteractive)
((EUID == 0)) || as_root=(sudo "${as_root[@]}")
echo "Installing ${missing[*]}" >&2
"${as_root[@]}" apt-get -qq update >&2
"${as_root[@]}" apt-get -qq install -y --no-install-recommends "${missing[@]}" >&2
