# The nearest surrounder paper's experiments. EXPERIMENT=open runs one of them.

.PHONY: bench-surrounders

build/fast/bench/surrounders: %: %.o $(FAST_ENGINE)
	gcc $^ $(ENGINE_LIBS) -o $@

bench-surrounders:
	@$(MAKE) -s -j$(JOBS) build/fast/bench/surrounders
	@build/fast/bench/surrounders $(EXPERIMENT)

BENCH_SUITES += bench-surrounders
