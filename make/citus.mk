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

# Six servers run at once. Zeroing new WAL files is work that one in long use does not have, and
# autovacuum would charge one table's turn with work on another.
define CLUSTER_SETTINGS
$(BENCH_SETTINGS)
shared_buffers = 512MB
wal_init_zero = off
autovacuum = off
endef

# NODES="1 4-full" picks some of the cases.
bench-citus: export CMQ_SETTINGS = $(CLUSTER_SETTINGS)
bench-citus: stage
	@scripts/install-deps.sh bench
	@/usr/bin/python3 bench/server/cluster.py $(NODES)
endif
