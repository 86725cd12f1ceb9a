# Benchmarks of objects on roads. The maps come from $CMQ_DATA.

ROADS_BENCH = $(patsubst %.c,build/fast/%.o,$(wildcard bench/roads/*.c))

build/bin/bench-roads: $(ROADS_BENCH) $(FAST_ENGINE)
	@mkdir -p $(@D)
	gcc $^ $(ENGINE_LIBS) -o $@

# The simulator's road workload takes its drivers from here.
build/bin/simulate: build/fast/bench/roads/drivers.o

.PHONY: bench-roads bench-roads-server

bench-roads:
	@$(MAKE) -s -j$(JOBS) build/bin/bench-roads
	@build/bin/bench-roads

bench-roads-server: export CMQ_SETTINGS = $(BENCH_SETTINGS)
bench-roads-server: stage
	@scripts/with-server.sh /usr/bin/python3 bench/server/roads.py $(filter along load,$(CASES))

BENCH_SUITES += bench-roads bench-roads-server
