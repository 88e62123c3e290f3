#!/usr/bin/env node
import { Command, CommanderError, Option } from 'commander';
import { MillraceError } from '../errors.js';
import { Once } from '../warnings.js';
import { copy, rewind, showCheckpoint } from './checkpoint-commands.js';
import { collectVariable, durationFlag, say, wholeNumber } from './context.js';
import { retry, showLetters } from './dead-letter-commands.js';
import { doctor } from './doctor.js';
import { DEFAULT_PORTS, endpoint, withPorts } from './endpoint.js';
import { init } from './init.js';
import { load } from './load.js';
import { tail } from './tail.js';
import { withTlsFlags } from './tls-flags.js';

const jobs = () => import('./job-commands.js');

const program = new Command('millrace')
  .description('Structured streaming on Redis Streams.')
  .version(require('../../package.json').version)
  .configureOutput({
    outputError: (text) =>
      say(text.trimEnd().replace(/(argument ')[^']*(' is invalid\. Write it as NAME)/, '$1…$2')),
  })
  .exitOverride();

const command = (usage: string, description: string) =>
  withTlsFlags(
    program
      .command(usage)
      .description(description)
      .option(
        '--redis <url>',
        'the server for everything, in place of any that the job names (default: those, or REDIS_URL)',
      ),
  );
const embedded = () =>
  new Option('--embedded', 'start a private Redis, which ends with the command').conflicts('redis');
const served = (flag: string, description: string) =>
  new Option(`${flag} [[host:]port]`, `${description}, on loopback unless a host is given`)
    .preset(`${DEFAULT_PORTS.get(flag)}`)
    .argParser(endpoint);
const onJob = (name: string, description: string) =>
  command(`${name} <file>`, description).option(
    '--var <name=value>',
    'set a variable; may be repeated',
    collectVariable,
  );

program
  .command('init [directory]')
  .description('write a small working project: a schema, a producer, a job and a test')
  .action((directory = '.') => init(directory));

onJob('run', 'run a pipeline file (YAML, JSON or XML) or a .sql script')
  .addOption(embedded())
  .addOption(
    new Option('--progress <style>', 'live on a terminal, a line of JSON per batch, or none')
      .choices(['auto', 'json', 'none'])
      .default('auto'),
  )
  .option('--workers <count>', 'run it in this many processes, which share the work', wholeNumber(1, 256))
  .option(
    '--stop-timeout <duration>',
    'after a signal, abort a batch that has not committed within this time, such as 20s',
    durationFlag,
  )
  .addOption(served('--ui', 'serve the dashboard'))
  .addOption(served('--metrics', 'serve /metrics, /healthz and /readyz'))
  .action(async (file, flags) => (await jobs()).run(file, flags));

onJob('validate', 'check a job, and run nothing').action(async (file, flags) =>
  (await jobs()).inspect(file, flags, false),
);

onJob('explain', "print a job's plan").action(async (file, flags) =>
  (await jobs()).inspect(file, flags, true),
);

command('sql [text]', 'run SQL; with no text, read it from a prompt or from standard input')
  .addOption(embedded())
  .action(async (text, flags) => (await jobs()).sql(text, flags));

command('tail <stream>', "print a stream's entries as lines of JSON, touching no group")
  .option(
    '--from <position>',
    '"latest", "earliest", or the id to start after (default: latest, or with --no-follow earliest)',
  )
  .option('--no-follow', 'stop at the end of the stream')
  .option('--format <format>', 'decode the entries: json, msgpack, debezium or flattened')
  .option('--field <name>', 'the field that holds the JSON or MessagePack (default: data, or the only field)')
  .option('--schema <ddl>', 'the columns to print and their types, such as "id long, at timestamp"')
  .option('--epoch-unit <unit>', 'of times that are numbers, such as s, or born:d,made:us')
  .action((key, flags) => tail(key, flags));

command('load <file>', 'load a CSV, JSON, JSON Lines or Parquet file, or a directory of them')
  .option('--table <name>', 'into this table')
  .option('--stream <key>', 'into this stream')
  .option('--key-column <names>', "the table's key columns, separated by commas")
  .option('--mode <mode>', 'append (the default), merge, overwrite, errorIfExists or ignore')
  .option('--schema <ddl>', 'the columns and their types, such as "id int, at timestamp"')
  .option('--format <format>', 'csv, json, jsonl or parquet (default: by the extension)')
  .option('--header', 'the CSV has a header (default: detected)')
  .option('--no-header', 'it has none')
  .option('--delimiter <character>', 'for CSV (default: detected)')
  .option(
    '--skip-lines <count>',
    'how many lines come before the CSV (default: a title is detected)',
    wholeNumber(0, 1_000_000),
  )
  .option('--quote <character>', 'what is around a CSV cell, or "" for nothing (default: a double quote)')
  .option('--escape <character>', "what is before a quote in a cell: \\ in Spark's CSV (default: a quote)")
  .option('--null-value <text>', 'what stands for null in CSV, such as NA')
  .option('--ignore-leading-white-space', 'drop white space at the start of CSV cells')
  .option('--no-ignore-leading-white-space', 'keep it, even before a quote')
  .option('--ignore-trailing-white-space', 'drop white space at the end of CSV cells')
  .option('--no-ignore-trailing-white-space', 'keep it, even after a quote')
  .option('--timestamp-format <pattern>', 'such as "dd/MM/yyyy HH:mm" (default: ISO 8601)')
  .option('--date-format <pattern>', 'such as dd/MM/yyyy (default: ISO 8601)')
  .option('--time-zone <zone>', 'of timestamps that name no offset (default: UTC)')
  .option('--decimal <mark>', '"." or ",", for CSV')
  .option('--encoding <name>', 'for text that is not UTF-8 or UTF-16, such as windows-1252')
  .action((file, flags) => load(file, flags));

command('doctor [url]', 'check whether a server will do, and say what to change')
  .option('--prefix <text>', "what Millrace's own keys begin with, if your queries set that")
  .action((url, flags) => doctor(url, flags));

const under = (parent: Command, usage: string, description: string) =>
  withTlsFlags(
    parent
      .command(usage)
      .description(description)
      .option('--redis <url>', "the query's server, with its login (default: REDIS_URL)"),
  ).option('--prefix <text>', "what Millrace's own keys begin with, if the query sets that");

const checkpoint = program
  .command('checkpoint')
  .description('show, rewind or copy a checkpoint: a directory, or redis://#name');

under(checkpoint, 'show <checkpoint>', 'print its offsets, state and retained batches')
  .option('--json', 'as JSON')
  .action(showCheckpoint);

under(checkpoint, 'rewind <checkpoint>', 'have the next start run batches again; the query must be stopped')
  .requiredOption(
    '--to <batch|time>',
    'a batch id, a time (UTC unless it says otherwise), or "10 minutes ago"',
  )
  .option('--replan', 'cut the entries into new batches, which may double rows in keyless tables and files')
  .option('--dry-run', 'check and list what would run again, and change nothing')
  .addOption(
    new Option('--on-data-loss <policy>', 'if entries are trimmed (default: fail)').choices(['fail', 'warn']),
  )
  .action(rewind);

under(checkpoint, 'copy <from> <to>', 'copy it to an unused place; the query must be stopped').action(copy);

const letters = program
  .command('dead-letters')
  .description('show or retry the rows that onBadRow or onError set aside');
const onLetters = (name: string, description: string) =>
  under(letters, `${name} <stream>`, description).option('--id <ids...>', 'only the letters with these ids');

onLetters('show', 'print each with its origin and reason')
  .option('--json', 'as lines of JSON, uncut')
  .action(showLetters);

onLetters('retry', 'move them back to the end of the stream or list that they came from')
  .option('--to <key>', 'to this key instead')
  .action(retry);

program
  .command('demo')
  .description('run a query, kill it twice, and show that no row was lost or doubled')
  .addOption(served('--ui', 'instead, run a shop until Ctrl-C and serve its dashboard'))
  .action(({ ui }) => require('../../scripts/demo/start.cjs').start(ui));

const once = new Once();
process.removeAllListeners('warning').on('warning', ({ message }) => {
  if (once.isDue(message)) say(`Warning: ${message}`);
});
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));

program.parseAsync(withPorts(process.argv)).catch((error) => {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else if (error instanceof MillraceError) {
    say(error.message);
    process.exitCode = error.code.startsWith('INVALID_') ? 2 : 1;
  } else throw error;
});
