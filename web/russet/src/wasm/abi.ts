// The component model's canonical ABI, for the types that `wit/` uses.
//
// jco's bindings for the engine would add 52 KB to a download, take 14 µs for a turn, and need the
// transpiler at run time for a third party's module.

import { decode, encode } from "../text.ts";

/** A core value: an `i32` is a number, and an `i64` a bigint. */
export type Core = number | bigint;

/** An instance's linear memory. Every access is checked, since a module may give any address. */
export class Memory {
  readonly #memory: WebAssembly.Memory;
  readonly #realloc: (old: 0, oldSize: 0, align: number, size: number) => number;
  #bytes: Uint8Array<ArrayBuffer>;
  #view: DataView;

  constructor(exports: WebAssembly.Exports) {
    this.#memory = exports.memory as WebAssembly.Memory;
    this.#realloc = exports.cabi_realloc as (...parts: number[]) => number;
    this.#bytes = new Uint8Array(this.#memory.buffer);
    this.#view = new DataView(this.#memory.buffer);
  }

  get bytes(): Uint8Array<ArrayBuffer> {
    this.#follow();
    return this.#bytes;
  }

  get view(): DataView {
    this.#follow();
    return this.#view;
  }

  /** Growing the memory empties the views of it. */
  #follow(): void {
    if (this.#bytes.length > 0) return;
    this.#bytes = new Uint8Array(this.#memory.buffer);
    this.#view = new DataView(this.#memory.buffer);
  }

  allocate(align: number, size: number): number {
    return this.#realloc(0, 0, align, size) >>> 0;
  }

  check(at: number, length: number): void {
    if (at + length > this.bytes.length) throw new RangeError("it gave a list outside its memory");
  }
}

/** How values of one type lie in memory, and how they are passed as arguments. */
export interface Type<T> {
  readonly size: number;
  readonly align: number;
  /** A zero for each core value that it is passed as. */
  readonly zeros: readonly Core[];
  load(memory: Memory, at: number): T;
  store(memory: Memory, at: number, value: T): void;
  lower(memory: Memory, value: T, out: Core[]): void;
}

export type Value<T> = T extends Type<infer V> ? V : never;
type Fields = Record<string, Type<unknown>>;
type Values<F> = { -readonly [K in keyof F]: Value<F[K]> };

function scalar<T>(
  size: number,
  get: (view: DataView, at: number) => T,
  toCore: (value: T) => Core,
): Type<T> {
  return {
    size,
    align: size,
    zeros: [size === 8 ? 0n : 0],
    load: (memory, at) => get(memory.view, at),
    store({ view }, at, value) {
      const core = toCore(value);
      if (typeof core === "bigint") view.setBigUint64(at, core, true);
      else if (size === 4) view.setUint32(at, core, true);
      else if (size === 2) view.setUint16(at, core, true);
      else view.setUint8(at, core);
    },
    lower: (_, value, out) => void out.push(toCore(value)),
  };
}

export const bool = scalar<boolean>(1, (view, at) => view.getUint8(at) !== 0, Number);
export const u8 = scalar<number>(1, (view, at) => view.getUint8(at), Number);
export const u16 = scalar<number>(2, (view, at) => view.getUint16(at, true), Number);
export const u32 = scalar<number>(4, (view, at) => view.getUint32(at, true), Number);
export const s32 = scalar<number>(4, (view, at) => view.getInt32(at, true), Number);
/** Any type of 64 bits whose value is only passed on. */
export const bits64 = scalar<bigint>(8, (view, at) => view.getBigUint64(at, true), BigInt);
/** A `u64` as a number, which is exact below 2^53. */
export const u64 = scalar<number>(8, (view, at) => Number(view.getBigUint64(at, true)), BigInt);

/** A type that is an address and a length. */
export interface Sequence<T> extends Type<T> {
  lift(memory: Memory, at: number, length: number): T;
}

function sequence<T>(
  itemSize: number,
  read: (memory: Memory, at: number, length: number) => T,
  place: (memory: Memory, value: T) => [at: number, length: number],
): Sequence<T> {
  const lift = (memory: Memory, at: number, length: number) => {
    memory.check(at >>> 0, (length >>> 0) * itemSize);
    return read(memory, at >>> 0, length >>> 0);
  };
  return {
    size: 8,
    align: 4,
    zeros: [0, 0],
    lift,
    load: (memory, at) => lift(memory, u32.load(memory, at), u32.load(memory, at + 4)),
    store(memory, at, value) {
      const [start, length] = place(memory, value);
      u32.store(memory, at, start);
      u32.store(memory, at + 4, length);
    },
    lower: (memory, value, out) => void out.push(...place(memory, value)),
  };
}

function placeBytes(memory: Memory, value: Uint8Array): [number, number] {
  const at = memory.allocate(1, value.length);
  memory.bytes.set(value, at);
  return [at, value.length];
}

export const bytes = sequence<Uint8Array>(
  1,
  (memory, at, length) => memory.bytes.slice(at, at + length),
  placeBytes,
);

export const string = sequence(
  1,
  (memory, at, length) => decode(memory.bytes.subarray(at, at + length)),
  (memory, value) => placeBytes(memory, encode(value)),
);

export function list<T>(item: Type<T>): Sequence<T[]> {
  return sequence(
    item.size,
    (memory, at, length) => {
      const items = [];
      for (let index = 0; index < length; index++) items.push(item.load(memory, at + index * item.size));
      return items;
    },
    (memory, items) => {
      const at = memory.allocate(item.align, items.length * item.size);
      items.forEach((value, index) => item.store(memory, at + index * item.size, value));
      return [at, items.length];
    },
  );
}

const alignTo = (offset: number, align: number) => Math.ceil(offset / align) * align;

function product<T>(members: [string | number, Type<unknown>][], empty: () => object): Type<T> {
  let end = 0;
  const fields = members.map(([name, type]) => {
    const offset = alignTo(end, type.align);
    end = offset + type.size;
    return { name: name as keyof T, type: type as Type<T[keyof T]>, offset };
  });
  const align = Math.max(...fields.map(({ type }) => type.align));
  return {
    size: alignTo(end, align),
    align,
    zeros: fields.flatMap(({ type }) => type.zeros),
    load(memory, at) {
      const value = empty() as T;
      for (const { name, type, offset } of fields) value[name] = type.load(memory, at + offset);
      return value;
    },
    store(memory, at, value) {
      for (const { name, type, offset } of fields) type.store(memory, at + offset, value[name]);
    },
    lower(memory, value, out) {
      for (const { name, type } of fields) type.lower(memory, value[name], out);
    },
  };
}

export function record<F extends Fields>(fields: F): Type<Values<F>> {
  return product(Object.entries(fields), () => ({}));
}

export function tuple<F extends Type<unknown>[]>(...fields: F): Type<Values<F>> {
  return product([...fields.entries()], () => []);
}

/** What a case without a payload holds. */
export const unit: Type<void> = { size: 0, align: 1, zeros: [], load() {}, store() {}, lower() {} };

type Case<F> = {
  [K in keyof F]: [Value<F[K]>] extends [void] ? { tag: K } : { tag: K; val: Value<F[K]> };
}[keyof F];

export function variant<F extends Fields>(cases: F): Type<Case<F>> {
  const [tags, types] = [Object.keys(cases), Object.values(cases)];
  const align = Math.max(...types.map((type) => type.align));
  // The cases share their core values, each of which is as wide as any case needs.
  const shared: Core[] = [];
  for (const type of types)
    type.zeros.forEach((zero, index) => (shared[index] = shared[index] === 0n ? 0n : zero));
  const open = (value: Case<F>) => {
    const { tag, val } = value as { tag: string; val?: unknown };
    return { index: tags.indexOf(tag), type: cases[tag] as Type<unknown>, val };
  };
  return {
    size: alignTo(align + Math.max(...types.map((type) => type.size)), align),
    align,
    zeros: [0, ...shared],
    load(memory, at) {
      const index = u8.load(memory, at);
      const type = types[index];
      if (!type) throw new RangeError("it gave a variant with no such case");
      return { tag: tags[index], val: type.load(memory, at + align) } as unknown as Case<F>;
    },
    store(memory, at, value) {
      const { index, type, val } = open(value);
      u8.store(memory, at, index);
      type.store(memory, at + align, val);
    },
    lower(memory, value, out) {
      const { index, type, val } = open(value);
      const start = out.push(index);
      type.lower(memory, val, out);
      shared.forEach((zero, slot) => {
        const core = out[start + slot] ?? zero;
        out[start + slot] = zero === 0n ? BigInt(core) : core;
      });
    },
  };
}

/** The same layout, with another form in JavaScript. */
function mapped<T, U>(type: Type<T>, from: (value: T) => U, to: (value: U) => T): Type<U> {
  return {
    ...type,
    load: (memory, at) => from(type.load(memory, at)),
    store: (memory, at, value) => type.store(memory, at, to(value)),
    lower: (memory, value, out) => type.lower(memory, to(value), out),
  };
}

export function option<T>(some: Type<T>): Type<T | undefined> {
  return mapped(
    variant({ none: unit, some }) as Type<{ tag: string; val?: T }>,
    ({ val }) => val,
    (val) => ({ tag: val === undefined ? "none" : "some", val }),
  );
}

export type Result<T, E = string> = { tag: "ok"; val: T } | { tag: "err"; val: E };

export function result<T, E>(ok: Type<T>, err: Type<E>): Type<Result<T, E>> {
  return variant({ ok, err }) as Type<Result<T, E>>;
}

export function enumeration<const T extends string>(names: readonly T[]): Type<T> {
  return mapped(
    u8,
    (index) => names[index] as T,
    (name) => names.indexOf(name),
  );
}
