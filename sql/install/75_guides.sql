CREATE VIEW cmq.guides WITH (security_barrier) AS
SELECT t.relation AS objects, q.result AS mailbox, q.spec ->> 'protocol' AS protocol, s.state, s.error,
       coalesce(p.last_seq, 0) AS last_seq, c.pending_probes, c.probes, c.timeouts, c.speeding,
       make_interval(secs => coalesce((q.spec ->> 'min_interval')::float8, 1)) AS min_interval
FROM cmq._queries q
JOIN cmq._tables t ON t.id = q.objects
JOIN cmq._states s ON s.id = q.id
LEFT JOIN cmq._progress p ON p.id = q.id
CROSS JOIN cmq._guide_counters(t.id) c
WHERE q.kind = 'guide' AND cmq._readable(t.id);
COMMENT ON VIEW cmq.guides IS 'The guide of each tracked table that you may read.';

GRANT SELECT ON cmq.guides TO PUBLIC;
