# The live map of docs/map.md.

.PHONY: node-deps browser-deps map test-map bench-map

TEST_SUITES += test-map
BENCH_SUITES += bench-map
EXTRA_CLEAN += examples/dist

MAP_SOURCES = $(wildcard examples/map/*.ts examples/map/*/*.ts examples/clients/*.js examples/*.json)
MAP_SERVER = node examples/dist/map/server/main.js --port="$$PORT" --basemap="$$BASEMAP"

node-deps:
	@scripts/install-node.sh

# The types are make lint's to check.
examples/dist/built: $(MAP_SOURCES) | node-deps
	@rm -rf $(@D)
	@cd examples && node_modules/.bin/tsc --noCheck
	@touch $@

# DB counts only on the command line, and is taken as typed, since a password may have a $ in it.
ifeq ($(origin DB),command line)
unexport DB
map: export CMQ_MAP_DB := $(value DB)
map: examples/dist/built
	@exec $(MAP_SERVER)
else
map: export CMQ_SETTINGS = jit = off
map: deps examples/dist/built
	@$(MAKE) -s stage
	@env -u CMQ_MAP_DB scripts/with-server.sh $(MAP_SERVER) --demo --fleet="$$FLEET"
endif

# CHROMIUM names a browser to use in place of Debian's.
browser-deps:
	@[ -n "$$CHROMIUM" ] || scripts/install-deps.sh chromium

# Each has a server of its own. MAP_TESTS=demo runs one.
MAP_TESTS = database demo server

test-map: stage examples/dist/built browser-deps
	@$(MAKE) -s -j$(JOBS) -Otarget $(MAP_TESTS:%=map-test-%)

map-test-%:
	@scripts/with-server.sh timeout --foreground 300 node examples/test/$*.test.js

bench-map: export CMQ_SETTINGS = jit = off
bench-map: stage examples/dist/built browser-deps
	@scripts/with-server.sh node examples/test/frames.bench.js $(FLEET)
