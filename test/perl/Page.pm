# The sql blocks of a page run as one script. The lines that start with "-->" are the last rows of
# the statement before them.
package Page;

use strict;
use warnings;

use Exporter 'import';
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT_OK = qw(script_of run_script);

sub script_of
{
	my ($page) = @_;
	return join '', slurp_file("$ENV{TESTDIR}/$page") =~ /^[ ]*```sql[ ]*\n(.*?)^[ ]*```/msgi;
}

# Passes if the script runs and gives the answers that it shows. Returns their number.
sub run_script
{
	my ($node, $database, $page, $script) = @_;
	my @expected = map { s/^--> //mgr } $script =~ /((?:^--> .*\n)+)/mg;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	$script =~ s/(?:^--> .*\n)+/\\echo ^\n/mg;
	my ($status, $output, $errors) = $node->psql($database, "SET client_min_messages = warning; $script");
	is("$status $errors", '0 ', "$page runs");

	my @printed = split /^\^$/m, $output =~ s/^Asynchronous notification.*\n//mgr;
	for my $i (0 .. $#expected)
	{
		my $count = $expected[$i] =~ tr/\n//;
		my ($tail) = ($printed[$i] // '') =~ /^((?:.*\n){$count})\z/m;
		is($tail, $expected[$i], "$page gives answer " . ($i + 1));
	}
	return scalar @expected;
}

1;
