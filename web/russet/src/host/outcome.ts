// Making a result of work that may throw, and that may or may not take time.

import { causeOf } from "../text.ts";
import type { Result } from "../wasm/abi.ts";

/** A value that is a promise only where it must be, since a script on the stack cannot wait for one. */
export type Eventually<T> = T | Promise<T>;

const ok = <T>(val: T): Result<T> => ({ tag: "ok", val });
const failed = (error: unknown): Result<never> => ({ tag: "err", val: causeOf(error) });

export function caught<T>(work: () => T): Result<T> {
  try {
    return ok(work());
  } catch (error) {
    return failed(error);
  }
}

export function settled<T>(work: () => Eventually<T>): Eventually<Result<T>> {
  const outcome = caught(work);
  return outcome.tag === "ok" && outcome.val instanceof Promise
    ? outcome.val.then(ok, failed)
    : (outcome as Result<T>);
}

export function map<T, U>(value: Eventually<T>, change: (value: T) => U): Eventually<U> {
  return value instanceof Promise ? value.then(change) : change(value);
}
