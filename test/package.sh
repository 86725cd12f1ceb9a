#!/usr/bin/env bash
# Checks what `make deb` left in build/dist, and a build from this repository's URL. Each runs the
# SQL of the README and the manual, outside the checkout. Nothing is installed.
set -euo pipefail
cd "$(dirname "$0")/.."
unset MAKEFLAGS MAKELEVEL MFLAGS

version=$1
checkout=$PWD
dist=$checkout/build/dist
work=$(mktemp -d "${TMPDIR:-/tmp}/cmq-package.XXXXXX")
trap 'rm -rf "$work"' EXIT
export CMQ_DATA=$work/none

# Runs the docs' SQL on what is in a source tree's build/stage.
run_docs() {
    test -f "$1/build/stage$("${PG_CONFIG:-pg_config}" --pkglibdir)/continuous_mq.so"
    "$1/scripts/run-tap.sh" test/t/045_docs.pl
}

echo "# PGXN's archive"
unzip -q "$dist/continuous_mq-$version.zip" -d "$work"
unpacked=$work/continuous_mq-$version
(cd "$unpacked" && perl -MJSON::PP -0777 -ne '
    my $meta = decode_json($_);
    my $extension = $meta->{provides}{continuous_mq};
    $meta->{$_} or die "META.json lacks $_\n" for qw(name abstract maintainer license meta-spec);
    -f $extension->{$_} or die "the $_ in META.json is absent\n" for qw(file docfile);
    $_->{version} eq "'"$version"'" or die "META.json has version $_->{version}\n" for $meta, $extension' META.json)

echo "# the Debian package"
release=$(dpkg-parsechangelog -S Version)
[[ ${release%-*} == "$version" ]] || { echo "debian/changelog has version $release" >&2; exit 1; }
release+=_$(dpkg --print-architecture)
lintian --allow-root --fail-on error,warning "$dist/continuous-mq_$release.changes"
mkdir "$unpacked/build"
dpkg-deb -x "$dist/postgresql-15-continuous-mq_$release.deb" "$unpacked/build/stage"
run_docs "$unpacked"

echo "# a build from a git URL"
git -c advice.detachedHead=false clone -q "file://$checkout" "$work/clone"
make -s -C "$work/clone" -j"${JOBS:-$(nproc)}"
make -s -C "$work/clone" install DESTDIR="$work/clone/build/stage"
run_docs "$work/clone"
