# Faults, fuzzing and Valgrind. `make test` has short runs of the first two.

.PHONY: torture test-long test-fuzz fuzz valgrind

FAULTS ?= 1000
SEED ?= 1

torture: stage
	@CMQ_FAULTS=$(FAULTS) CMQ_SEED=$(SEED) scripts/run-tap.sh test/t/100_torture.pl

# The limits at full size. It takes 4 GB of memory and 8 GB of disk.
test-long: stage
	@CMQ_LONG=1 JOBS=1 scripts/run-tap.sh test/t/110_degrade.pl test/t/140_limits.pl

FUZZERS ?= $(basename $(notdir $(wildcard test/fuzz/*.c)))
FUZZ_CC = clang $(ENGINE_CFLAGS) $(SANITIZE) -Isrc -MMD -MP
FUZZ_OBJECTS = $(patsubst %.c,build/fuzz/%.o,$(ENGINE_SOURCES) test/fuzz/support/world.c)

build/fuzz/%.o: %.c
	@mkdir -p $(@D)
	$(FUZZ_CC) -fsanitize=fuzzer-no-link -c $< -o $@

$(FUZZERS:%=build/fuzz/%): build/fuzz/%: build/fuzz/test/fuzz/%.o $(FUZZ_OBJECTS)
	$(FUZZ_CC) -fsanitize=fuzzer $^ $(ENGINE_LIBS) -o $@

build/fuzz/seeds: build/fuzz/test/fuzz/support/seeds.o $(FUZZ_OBJECTS)
	$(FUZZ_CC) $^ $(ENGINE_LIBS) -o $@

-include $(shell find build/fuzz -name '*.d' 2>/dev/null)

# An input that fails is left in build/fuzz. Give it to the fuzzer's program to see it again.
FUZZ_SECONDS ?= 60
fuzz: FUZZ_FLAGS = -max_total_time=$(FUZZ_SECONDS)
test-fuzz: FUZZ_FLAGS = -runs=3000
fuzz test-fuzz:
	@scripts/install-deps.sh clang libclang-rt-dev
	@$(MAKE) -s -j$(JOBS) build/fuzz/seeds $(FUZZERS:%=build/fuzz/%)
	@rm -rf build/fuzz/corpus
	@mkdir -p $(patsubst test/fuzz/%.c,build/fuzz/corpus/%,$(wildcard test/fuzz/*.c))
	@cd build/fuzz/corpus && ../seeds
	@cd build/fuzz && for name in $(FUZZERS); do \
		./$$name -seed=$(SEED) -timeout=10 -max_len=2560 $(FUZZ_FLAGS) corpus/$$name >$$name.log 2>&1 || \
			{ tail -n 60 $$name.log; exit 1; }; \
		echo "# fuzz $$name: $$(tail -n 1 $$name.log)"; \
	done

TEST_SUITES += test-fuzz

valgrind: stage
	@scripts/install-deps.sh valgrind
	@scripts/valgrind.sh $(MAKE) -s installcheck ISOLATION=
