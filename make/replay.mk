# Recorded tracks through the extension: see docs/replay.md. Only the events go to standard output.

.PHONY: replay replay-ready test-replay

REPLAY_VARIABLES = TRACKS FENCES MARGIN DWELL EXPIRE_AFTER ID_COLUMN TIME_COLUMN DATE_COLUMN LON_COLUMN \
	LAT_COLUMN NAME_COLUMN WKT_COLUMN TIME_FORMAT TIME_ZONE TRACKS_ENCODING FENCES_ENCODING FENCES_CRS \
	FENCES_LAYER SKIPPED

# They reach the program as they were typed: make expands no $ in them, and no shell sees them.
$(foreach name,$(REPLAY_VARIABLES),$(if $(value $(name)),$(eval override export $(name) := $$(value $(name)))))

REPLAY_PYTHON = scripts/with-server.sh env PYTHONPATH=examples PYTHONUTF8=1 /usr/bin/python3

replay test-replay: export CMQ_SETTINGS = fsync = off

replay-ready:
	@scripts/install-deps.sh replay
	@$(MAKE) -s --no-print-directory stage >&2

replay: replay-ready
	@$(REPLAY_PYTHON) -m replay

test-replay: replay-ready
	@$(REPLAY_PYTHON) -m unittest discover -v -s test/replay $(if $(REPLAY_TESTS),-k $(REPLAY_TESTS))

TEST_SUITES += test-replay
