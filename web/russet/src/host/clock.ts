// The time of day, and the counter that times commands.

export interface Clock {
  /** Microseconds since 1970. */
  now(): number;
  /** A monotonic count of nanoseconds. */
  readonly counter: () => bigint;
}

export const REAL_CLOCK: Clock = {
  now: () => Date.now() * 1_000,
  counter: () => BigInt(Math.floor(performance.now() * 1e6)),
};

/** A clock that stands still until it is moved, so every command takes no time. */
export class ManualClock implements Clock {
  readonly counter = (): bigint => 0n;
  #micros: number;

  constructor(millis: number) {
    this.#micros = Math.round(millis * 1_000);
  }

  now(): number {
    return this.#micros;
  }

  advance(micros: number): void {
    this.#micros += Math.round(micros);
  }
}
