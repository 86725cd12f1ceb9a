EXTENSION = continuous_mq
VERSION_NAME := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" $(EXTENSION).control)
EXTENSION_SQL = sql/$(EXTENSION)--$(VERSION_NAME).sql
EXTENSION_PARTS := $(sort $(wildcard sql/install/*.sql))

ENGINE_SOURCES := $(wildcard src/engine/*/*.c src/device/*.c)
PG_SOURCES := $(wildcard src/pg/*.c src/pg/*/*.c)

MODULE_big = $(EXTENSION)
OBJS = $(patsubst %.c,%.o,$(ENGINE_SOURCES) $(PG_SOURCES))
DATA_built = $(EXTENSION_SQL)
EXTRA_CLEAN = build $(OBJS:.o=.d)

# Fused multiply-add would make a point on an edge fall differently on different machines.
ENGINE_CFLAGS = -std=gnu11 -Wall -Wextra -Wno-unused-parameter -ffp-contract=off -fno-math-errno
ENGINE_LIBS = -lgeos_c -lproj -lm
PG_CPPFLAGS = -I$(srcdir)/src -isystem $(libpq_srcdir)
PG_CFLAGS = $(ENGINE_CFLAGS) -Wno-declaration-after-statement -MMD -MP -fno-semantic-interposition \
	$(if $(WERROR),-Werror)
SHLIB_LINK = $(ENGINE_LIBS) $(libpq) -Wl,-Bsymbolic

REGRESS = $(basename $(notdir $(filter-out sql/$(EXTENSION)--%,$(sort $(wildcard sql/*.sql)))))
REGRESS_OPTS = --load-extension=postgis --load-extension=$(EXTENSION) --outputdir=build/regress
ISOLATION = $(basename $(notdir $(sort $(wildcard test/specs/*.spec))))
ISOLATION_OPTS = --load-extension=postgis --load-extension=$(EXTENSION) --inputdir=test \
	--outputdir=build/isolation
REGRESS_PREP = build

PG_CONFIG ?= pg_config
PGXS := $(wildcard $(shell $(PG_CONFIG) --pgxs 2>/dev/null))

# Without PGXS there are still the targets that install it.
ifdef PGXS
override with_llvm = no
include $(PGXS)
-include $(OBJS:.o=.d)
else
all:
	@echo "PostgreSQL's build files are missing. Run scripts/install-deps.sh, or set PG_CONFIG." >&2
	@exit 1
endif

$(EXTENSION_SQL): $(EXTENSION_PARTS)
	cat $^ > $@

build:
	mkdir -p $@

include $(sort $(wildcard make/*.mk))
