# The benchmarks of docs/benchmarks.md. CASES="fences near" runs some of them.

.PHONY: bench-server

BENCH_SUITES += bench-server

build/bin/bench-engine: build/fast/bench/engine.o $(FAST_ENGINE)
	@mkdir -p $(@D)
	gcc $^ $(ENGINE_LIBS) -o $@

define BENCH_SETTINGS
shared_buffers = 2GB
min_wal_size = 4GB
max_wal_size = 16GB
checkpoint_timeout = 1h
max_locks_per_transaction = 256
jit = off
endef

bench-server: export CMQ_SETTINGS = $(BENCH_SETTINGS)
bench-server: stage
	@$(MAKE) -s -j$(JOBS) build/bin/bench-engine
	@scripts/with-server.sh /usr/bin/python3 bench/server/run.py $(CASES)
