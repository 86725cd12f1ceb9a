# The example clients of docs/clients.md.

.PHONY: test-clients

TEST_SUITES += test-clients

test-clients: stage node-deps
	@scripts/install-deps.sh python3-psycopg
	@scripts/with-server.sh timeout --foreground 300 node examples/test/clients.test.js
