# Citus is no dependency, so these say so and do nothing where it is not installed.

.PHONY: test-citus bench-citus

TEST_SUITES += test-citus
BENCH_SUITES += bench-citus

CITUS_CONTROL = $(shell $(PG_CONFIG) --sharedir)/extension/citus.control

ifeq ($(wildcard $(CITUS_CONTROL)),)
test-citus bench-citus:
	@echo "Skipping $@: Citus is not installed."
else
# TAP=test/citus/010_queries.pl runs one file.
test-citus: stage
	@scripts/run-tap.sh $(or $(TAP),test/citus/*.pl)

bench-citus: export CMQ_SETTINGS = $(BENCH_SETTINGS)
bench-citus: stage
	@scripts/install-deps.sh bench
	@bench/citus/run.sh
endif
