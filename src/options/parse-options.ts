import { z } from 'zod/v4';
import { MillraceError } from '../errors.js';
import { show } from '../show.js';
import { nearOrAll } from './did-you-mean.js';
import { sameOption } from './text-options.js';

const MAY_HOLD_SECRETS = /password|auth|url|tls|redis|options|host|sentinels/i;

export function invalidOption(where: string, problem: string): MillraceError {
  return new MillraceError('INVALID_OPTION', `${where}: ${problem}`);
}

/** An object of options, in which an unknown name is an error that suggests a known one. */
export function optionsObject<Shape extends z.ZodRawShape>(shape: Shape) {
  return z.strictObject(shape, {
    error: (issue) => {
      if (issue.code !== 'unrecognized_keys') return 'an object';
      const name = issue.keys[0] ?? '';
      return `unknown option ${show(name)}.${nearOrAll(name, Object.keys(shape), 'options')}`;
    },
  });
}

export const nonEmptyText = z.string('non-empty text').min(1);
export const positiveInteger = z.int('a whole number from 1 up').min(1);
export const flag = z.boolean('true or false');

/** One name or several, as a list without repeats. */
export const names = z
  .union(
    [nonEmptyText, z.array(nonEmptyText).min(1, 'a list of at least one name')],
    'a name or a list of names',
  )
  .transform((value) => (typeof value === 'string' ? [value] : value))
  .refine((list) => new Set(list).size === list.length, 'a list without repeats');

export function callback<Signature>() {
  return z.custom<Signature>((value) => typeof value === 'function', 'a function');
}

/** `z.preprocess`, under a type that every supported version of zod has, since the published types show it. */
export function prepared<Schema extends z.ZodType>(prepare: (given: unknown) => unknown, schema: Schema) {
  return z.preprocess(prepare, schema) as unknown as z.ZodType<z.output<Schema>>;
}

/** One of some words. As in Spark, letter case makes no difference, and the result is spelled as in `values`. */
export function oneOf<const Values extends readonly [string, ...string[]]>(
  ...values: Values
): z.ZodType<Values[number]> {
  const respelled = (given: unknown) =>
    (typeof given === 'string' && values.find((value) => sameOption(value, given.trim()))) || given;
  return z.preprocess(respelled, z.enum(values, `one of ${values.map(show).join(', ')}`));
}

/** Checks options. The messages in `schema` say what is expected, as in "a whole number". */
export function parseOptions<Schema extends z.ZodType>(
  where: string,
  schema: Schema,
  input: unknown,
): z.output<Schema> {
  const result = schema.safeParse(input, { reportInput: true });
  if (result.success) return result.data;
  const { issues } = result.error;
  // A misspelt name also makes the right one missing, and the spelling is the better clue.
  const unknown = issues
    .flatMap((issue) => (issue.code === 'invalid_union' ? issue.errors.flat() : issue))
    .find((issue) => issue.code === 'unrecognized_keys');
  if (unknown) throw invalidOption(where, unknown.message);
  const { path, message, input: received } = issues[0] as z.core.$ZodIssue;
  const name = path.join('.');
  const subject = name === '' ? 'the argument' : `option ${show(name)}`;
  const secret = MAY_HOLD_SECRETS.test(name === '' ? show(received) : name);
  const found = received === undefined ? 'missing' : secret ? `another ${typeof received}` : show(received);
  // Early versions of zod 4 give a failed bound their own message, and not the message of its schema.
  if (/^(Too|Invalid) /.test(message))
    throw invalidOption(where, `${subject} cannot be ${found}. ${message}.`);
  throw invalidOption(where, `${subject} must be ${message} but is ${found}.`);
}
