CREATE VIEW cmq.workers WITH (security_barrier) AS
SELECT worker, nullif(cmq._worker_pid(min(id)), 0) AS pid, array_agg(relation ORDER BY id) AS tables
FROM cmq._tables WHERE cmq._readable(id) GROUP BY worker;
COMMENT ON VIEW cmq.workers IS 'The workers of this database, each with those of its tables that you may read.';

GRANT SELECT ON cmq.workers TO PUBLIC;
