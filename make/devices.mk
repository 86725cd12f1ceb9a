# Guided devices: the simulator, the example gateway, their benchmark and the library's size.

.PHONY: simulate bench-devices device-size

BENCH_SUITES += bench-devices

SIMULATOR_OBJECTS = $(patsubst %.c,build/fast/%.o,$(wildcard bench/simulate/*.c))

build/bin/simulate: $(SIMULATOR_OBJECTS) $(FAST_ENGINE)
	@mkdir -p $(@D)
	gcc $^ $(ENGINE_LIBS) -o $@

# SIMULATE="-s 0.1 austin" passes arguments. Only a whole run redraws the plot in docs.
simulate:
	@scripts/install-deps.sh gnuplot-nox
	@$(MAKE) -s -j$(JOBS) build/bin/simulate
	@mkdir -p build/simulate
	@if [ -d "$(CMQ_DATA)" ]; then \
		gzip -dc "$(CMQ_DATA)/tracks_bus_austin.csv.gz" >build/simulate/buses.csv && \
		cat "$(CMQ_DATA)/polygons_austin_neighbourhoods.csv" >build/simulate/neighbourhoods.csv; fi
	@build/bin/simulate -d build/simulate $(SIMULATE)
	@if [ -z "$(SIMULATE)" ] && [ -f build/simulate/austin.tsv ]; then gnuplot bench/simulate/plot.gp; fi

# The guide's unit tests drive the simulator's fleet.
build/checked/test/unit/guide: build/checked/bench/simulate/fleet.o

build/bin/gateway: $(wildcard examples/gateway/*.[ch] src/device/*.[ch])
	@mkdir -p $(@D)
	gcc -O2 -g -Wall -Wextra $(if $(WERROR),-Werror) -Isrc -I"$$($(PG_CONFIG) --includedir)" \
		$(filter %.c,$^) -lpq -lm -o $@

test-tap: build/bin/gateway

# DEVICE_CASES="circle live" runs some of them.
bench-devices: export CMQ_SETTINGS = $(BENCH_SETTINGS)
bench-devices: stage build/bin/gateway
	@scripts/with-server.sh /usr/bin/python3 bench/server/devices.py $(DEVICE_CASES)

# For a Cortex-M4, with no C library. What is left undefined is the compiler's own arithmetic.
device-size:
	@scripts/install-deps.sh clang llvm
	@mkdir -p build/device
	@cd build/device && clang --target=thumbv7em-none-eabi -mcpu=cortex-m4 -std=c99 -pedantic -Wall \
		-Wextra -Werror -Os -ffreestanding -fstack-usage -c $(abspath $(wildcard src/device/*.c))
	@llvm-size -t build/device/*.o
	@llvm-nm -u -j build/device/*.o | grep -v -e '^cmq_' -e '^$$' -e : | sort -u | xargs echo needs:
	@cut -f 1,2 build/device/*.su | sed 's/.*://' | sort -k 2 -n -r | head -6
