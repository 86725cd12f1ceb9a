# Guided devices: the simulator, the example gateway and the size of the device library.

.PHONY: simulate

SIMULATOR_OBJECTS = $(patsubst %.c,build/fast/%.o,$(wildcard bench/simulate/*.c))

build/bin/simulate: $(SIMULATOR_OBJECTS) $(FAST_ENGINE)
	@mkdir -p $(@D)
	gcc $^ $(ENGINE_LIBS) -o $@

# The guide's unit tests drive the simulator's fleet.
build/checked/test/unit/guide: build/checked/bench/simulate/fleet.o

DEVICE_SOURCES = $(wildcard src/device/*.c)

build/bin/gateway: $(wildcard examples/gateway/*.[ch] src/device/*.[ch])
	@mkdir -p $(@D)
	gcc -O2 -g -Wall -Wextra $(if $(WERROR),-Werror) -Isrc -I"$$($(PG_CONFIG) --includedir)" \
		$(filter %.c,$^) -lpq -lm -o $@

test-tap: build/bin/gateway
