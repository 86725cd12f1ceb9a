# The simulator's road workload takes its drivers from the road benchmarks.

build/bin/simulate: build/fast/bench/roads/drivers.o
