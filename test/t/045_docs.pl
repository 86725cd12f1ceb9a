# The SQL of each page runs, in a database of the page's own, and gives the answers that it shows.
use strict;
use warnings;

use Cmq qw(start_node sql);
use Page qw(script_of run_script);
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
	my $script = script_of($page) or next;
	my $template = $script =~ /^CREATE EXTENSION continuous_mq/m ? 'template0' : 'with_extension';

	sql($node, "CREATE DATABASE page TEMPLATE $template");
	$answers{$page} = run_script($node, 'page', $page, $script);
	sql($node, 'DROP DATABASE page WITH (FORCE)');
}
ok($answers{$_}, "$_ shows some answers") for 'README.md', 'docs/recipes.md';

done_testing();
