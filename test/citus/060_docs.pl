# The Citus page, from its set-up on, with this test's servers for the hosts that it names.
use strict;
use warnings;

use Citus qw(start_server);
use Page qw(script_of run_script);
use Test::More;

my %servers = map { $_ => start_server($_, "shared_preload_libraries = 'citus, continuous_mq'") } qw(coordinator node1 node2);
my $script = script_of('docs/citus.md') =~ s/'(\w+)', 5432/"'127.0.0.1', " . $servers{$1}->port/ger;

ok(run_script($servers{coordinator}, 'postgres', 'docs/citus.md', $script), 'and shows some answers');

done_testing();
