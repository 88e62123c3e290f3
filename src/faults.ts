// Decides whose fault an unexpected error is: the user's, which gives USER_CODE_FAILED, or Millrace's, which gives INTERNAL.
import { isError, MillraceError, messageOf } from './errors.js';
import { show, withoutPasswords } from './show.js';

function internalError(problem: string, options?: { cause: unknown }): MillraceError {
  return new MillraceError(
    'INTERNAL',
    `${problem} This is a bug in Millrace, and not in your program. Please report it, with this message and the stack trace.`,
    options,
  );
}

/** Stops the query, before it commits anything more, if a rule that Millrace relies on does not hold. */
export function invariant(condition: unknown, rule: string): asserts condition {
  if (!condition) throw internalError(`A rule was broken: ${rule}.`);
}

/** Ends a switch, so that the compiler refuses one that leaves out a case. */
export function unreachable(value: never): never {
  throw internalError(`There is no case for ${show(value)}.`);
}

/** For what a function of the user's threw. A MillraceError passes unchanged. */
export function fromUserCode(error: unknown, where: string): MillraceError {
  if (error instanceof MillraceError) return error;
  return new MillraceError('USER_CODE_FAILED', `${where} threw: ${messageOf(error)}`, { cause: error });
}

/** For what Millrace's own code threw. A MillraceError passes unchanged. */
export function fromOwnCode(error: unknown, where: string): MillraceError {
  if (error instanceof MillraceError) return error;
  const what = isError(error) ? `${error.name}: ${withoutPasswords(error.message)}` : show(error);
  return internalError(`${where} failed with ${what.replace(/\.$/, '')}.`, { cause: error });
}

const thrownByUsers = new WeakSet<Error>();

function noteUsersError(error: unknown): void {
  if (isError(error)) thrownByUsers.add(error);
}

/** Wraps a user's function that a step calls, so that `fromMixedCode` knows what the function throws. */
export function usersFunction<Args extends unknown[], Result>(
  call: (...args: Args) => Result,
): (...args: Args) => Result {
  return (...args) => {
    try {
      const result = call(...args);
      if (result instanceof Promise) result.catch(noteUsersError);
      return result;
    } catch (error) {
      noteUsersError(error);
      throw error;
    }
  };
}

/** Whether the error is of a kind that JavaScript raises for a mistake in the code. */
export const isProgrammingError = (error: unknown): error is Error =>
  isError(error) && ['TypeError', 'RangeError', 'ReferenceError'].includes(error.name);

/**
 * For what a step or a writer threw. Such code is Millrace's own, but it calls the user's functions and the getters of
 * rows. A programming error counts as Millrace's unless it came out of a `usersFunction`.
 */
export function fromMixedCode(error: unknown, where: string): MillraceError {
  const isOurs = isProgrammingError(error) && !thrownByUsers.has(error);
  return isOurs ? fromOwnCode(error, where) : fromUserCode(error, where);
}
