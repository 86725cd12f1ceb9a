# Prints a line for each event in the notifications that psql reports.
use strict;
use warnings;

use IO::Handle;
use JSON::PP;

STDOUT->autoflush;
while (my $line = <>)
{
	my ($channel, $payload) = $line =~ /^Asynchronous notification "(.*?)" with payload "(.*)" received/ or next;
	for my $event (@{ decode_json($payload)->{events} })
	{
		printf "%-13s #%-3d %-6s van %d  %s\n", $channel, @$event{qw(seq kind object_id)},
		  $event->{rank} ? "rank $event->{rank}" : $event->{anchor_id};
	}
}
