// Prints a query's updates as lines of JSON. PGHOST and its kin name the database.
import { follow } from './follow.js';

const [name, seq, ...rest] = process.argv.slice(2);
if (name === undefined || !/^\d+$/.test(seq ?? '0') || rest.length > 0) {
  console.error('usage: node print.js QUERY [SEQ]');
  process.exit(2);
}

try {
  for await (const update of follow({}, name, seq === undefined ? undefined : Number(seq))) {
    console.log(JSON.stringify(update));
  }
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
