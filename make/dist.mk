# Source archives and the Debian package, made from the last commit, in build/dist.

.PHONY: dist deb test-package

DIST_NAME = $(EXTENSION)-$(VERSION_NAME)

# PGXN takes the zip, and Debian the tar.
dist:
	@test -e .git || { echo "make dist needs a git checkout." >&2; exit 1; }
	@test -z "$$(git status --porcelain)" || echo "Changes that are not committed are left out." >&2
	@mkdir -p build/dist
	git archive --prefix=$(DIST_NAME)/ -o build/dist/$(DIST_NAME).zip HEAD
	git archive --prefix=$(DIST_NAME)/ -o build/dist/$(DIST_NAME).tar.gz HEAD

deb: dist
	@scripts/install-deps.sh deb
	@scripts/build-deb.sh build/dist/$(DIST_NAME).tar.gz

test-package: deb
	@scripts/install-deps.sh lintian unzip
	@test/package.sh $(VERSION_NAME)
