-- Taxis report every second.
SELECT cmq.watch_within('in_zone', 'taxis', areas => 'zones', keep_events => '10 minutes');
SELECT cmq.watch_nearest('nearest_taxis', 'taxis', k => 3, centers => 'riders', keep_events => '10 minutes');
SELECT cmq.watch_near('near_station', 'taxis', 150, center => ST_Point(-29.99, 40.0032, 4326),
                      keep_events => '10 minutes');

SELECT cmq.watch_surrounders('in_sight', 'buildings', centers => 'cameras', max_distance => 260);

-- Buses seldom report, and are predicted along their routes in between.
SELECT cmq.create_network('town', 'roads');
SELECT cmq.track('buses', time_column => 'at', network => 'town', predict => true,
                 speed_column => 'speed', heading_column => 'heading', route_column => 'route');
SELECT cmq.watch_near('at_stop', 'buses', 25, centers => 'stops', forecast => '70 seconds');

-- Couriers stay silent inside the circles that they are sent.
SELECT cmq.track('couriers', time_column => 'at');
SELECT cmq.watch_within('deliveries', 'couriers', areas => 'zones');
SELECT cmq.guide('couriers', 'circle', speed_bound => 10);
