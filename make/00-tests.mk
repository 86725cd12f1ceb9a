# Tests and throwaway servers. Other files here add to TEST_SUITES and BENCH_SUITES.

JOBS ?= $(shell nproc)
export PG_CONFIG

# Real tracks, maps and shapes, which are not in the repository. What needs them skips without them.
export CMQ_DATA ?= $(abspath ../shared/data)

.PHONY: deps stage test test-unit test-sql test-tap lint demo bench

deps:
	@scripts/install-deps.sh

# Throwaway servers load the extension from here, so nothing is installed on the machine.
stage:
	@$(MAKE) -s -j$(JOBS) all
	@$(MAKE) -s install DESTDIR="$(CURDIR)/build/stage"

# The engine is built twice more: under sanitizers for tests, and optimised for benchmarks.
SANITIZE = -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all
HOSTLESS_CC = gcc $(ENGINE_CFLAGS) $(if $(WERROR),-Werror) -Isrc -MMD -MP
CHECKED_ENGINE = $(ENGINE_SOURCES:%.c=build/checked/%.o)
FAST_ENGINE = $(ENGINE_SOURCES:%.c=build/fast/%.o)
UNIT_SUPPORT = $(patsubst %.c,build/checked/%.o,$(wildcard test/unit/support/*.c))
UNIT_TESTS = $(patsubst %.c,build/checked/%,$(wildcard test/unit/*.c))

build/checked/%.o: %.c
	@mkdir -p $(@D)
	$(HOSTLESS_CC) $(SANITIZE) -c $< -o $@

build/fast/%.o: %.c
	@mkdir -p $(@D)
	$(HOSTLESS_CC) -O2 -g -c $< -o $@

$(UNIT_TESTS): %: %.o $(UNIT_SUPPORT) $(CHECKED_ENGINE)
	gcc $(SANITIZE) $^ -lcmocka $(ENGINE_LIBS) -o $@

-include $(shell find build/checked build/fast -name '*.d' 2>/dev/null)

test-unit:
	@$(MAKE) -s -j$(JOBS) $(UNIT_TESTS)
	@set -e; for test in $(UNIT_TESTS); do echo "# $$test"; $$test; done

test-sql: stage
	@scripts/with-server.sh $(MAKE) -s installcheck || { cat build/*/regression.diffs; exit 1; }

# TAP=test/t/010_restart.pl runs one file.
test-tap: stage
	@scripts/run-tap.sh $(TAP)

TEST_SUITES += test-unit test-sql test-tap

test: deps
	@set -e; for suite in $(TEST_SUITES); do $(MAKE) -s $$suite; done

lint:
	@scripts/install-deps.sh lint
	@scripts/lint.sh

demo: deps
	@$(MAKE) -s stage
	@scripts/with-server.sh examples/demo/run.sh

bench:
	@scripts/install-deps.sh bench
	@set -e; for suite in $(BENCH_SUITES); do $(MAKE) -s $$suite; done
