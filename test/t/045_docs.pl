# The sql blocks of each page run as one script, in a database of the page's own. The lines that start
# with "-->" are the last rows of the statement before them.
use strict;
use warnings;

use Cmq qw(start_node sql);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('docs', bare => 1);
sql($node, 'CREATE DATABASE with_extension');
sql($node, 'CREATE EXTENSION continuous_mq CASCADE', 'with_extension');

# The Citus tests run that page, since it needs a cluster.
chdir $ENV{TESTDIR} or BAIL_OUT("no directory $ENV{TESTDIR}");
my @pages = ('README.md', grep { $_ ne 'docs/citus.md' } glob 'docs/*.md');
my %answers;

for my $page (@pages)
{
	my $script = join '', slurp_file($page) =~ /^[ ]*```sql[ ]*\n(.*?)^[ ]*```/msgi or next;
	my $template = $script =~ /^CREATE EXTENSION continuous_mq/m ? 'template0' : 'with_extension';
	my @expected = map { s/^--> //mgr } $script =~ /((?:^--> .*\n)+)/mg;

	$script =~ s/(?:^--> .*\n)+/\\echo ^\n/mg;
	sql($node, "CREATE DATABASE page TEMPLATE $template");
	my ($status, $output, $errors) = $node->psql('page', "SET client_min_messages = warning; $script");
	is("$status $errors", '0 ', "$page runs");

	my @printed = split /^\^$/m, $output =~ s/^Asynchronous notification.*\n//mgr;
	for my $rows (@expected)
	{
		my $count = $rows =~ tr/\n//;
		my ($tail) = (shift(@printed) // '') =~ /^((?:.*\n){$count})\z/m;
		is($tail, $rows, "$page gives answer " . ++$answers{$page});
	}
	sql($node, 'DROP DATABASE page WITH (FORCE)');
}
ok($answers{$_}, "$_ shows some answers") for 'README.md', 'docs/recipes.md';

done_testing();
