# The SQL of the README and the recipes runs, and returns what the lines that start with "-->" say.
use strict;
use warnings;

use Cmq qw(start_node sql);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('docs', bare => 1);

for my $page ('README', 'docs/recipes')
{
	my $script = join '', slurp_file("$ENV{TESTDIR}/$page.md") =~ /^```sql\n(.*?)^```/msg;
	my @expected = $script =~ /^--> (.*)$/mg;
	my $database = lc $page =~ s/\W/_/gr;

	$script = "CREATE EXTENSION continuous_mq CASCADE;\n$script" unless $script =~ /CREATE EXTENSION/;
	$script =~ s/^--> .*$/\\echo ^/mg;
	sql($node, "CREATE DATABASE $database");

	my $output = sql($node, $script, $database) =~ s/^Asynchronous notification.*\n//mgr;
	cmp_ok(scalar @expected, '>', 0, "$page shows some answers");
	is_deeply([ $output =~ /^(.*)\n\^$/mg ], \@expected, "$page gives them");
}

done_testing();
