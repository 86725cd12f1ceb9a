INSERT INTO cmq._protocols VALUES ('road', false, true, '{}');
