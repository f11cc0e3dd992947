// Reading and editing each type of value, as a table whose cells are text.

import type { BinaryReply, Word } from "russet";
import { type Connection, decode } from "russet/internal";
import { preview, unescape } from "../bytes.ts";

const PAGE = 50;
const MAX_CELL = 4_096;
const MAX_DOCUMENT = 65_536;

export interface Line {
  cells: string[];
  /** Whether a cell is too long to be shown whole, so that the line cannot be edited. */
  isCut: boolean;
}

export interface Value {
  type: string;
  encoding: string;
  bytes: number;
  ttl: number;
  /** Such as `["field", 3]`, if the type has a length. */
  length?: [unit: string, count: number];
  columns: string[];
  /** The columns that a line can be changed in, and that a new one is given. */
  editable: string[];
  addable: string[];
  isRemovable: boolean;
  isDocument: boolean;
  lines: Line[];
  /** The cursor of the next page. */
  next?: string;
}

export type Change = { add: string[] } | { remove: string[] } | { from: string[]; to: string[] };

type Ask = (command: string, ...rest: Word[]) => Promise<BinaryReply>;
type Cell = Uint8Array | string;
/** A command and what follows its key. */
type Edit = [string, ...Word[]];
type Cells = [Uint8Array, Uint8Array, Uint8Array];

interface Kind {
  length?: [unit: string, command: string];
  columns: string[];
  read(ask: Ask, cursor: string): Promise<{ rows: Cell[][]; next?: string }>;
  /** Each of these lists the columns that it takes. */
  add?: [string[], (cells: Cells) => Edit[]];
  change?: [string[], (from: Cells, to: Cells) => Edit[]];
  remove?: (cells: Cells) => Edit[];
}

function groups(reply: BinaryReply | undefined, width: number): Cell[][] {
  const items = (reply as BinaryReply[])
    .flat()
    .map((item) => (item instanceof Uint8Array ? item : JSON.stringify(item)));
  return Array.from({ length: items.length / width }, (_, index) =>
    items.slice(index * width, (index + 1) * width),
  );
}

const scan = (command: string, width: number) => async (ask: Ask, cursor: string) => {
  const [next, items] = (await ask(command, cursor, "COUNT", PAGE)) as [Uint8Array, BinaryReply];
  return { rows: groups(items, width), next: decode(next) === "0" ? undefined : decode(next) };
};

/** A page of what was read with one row to spare. */
function byRank(rows: Cell[][], cursor: string) {
  return { rows: rows.slice(0, PAGE), next: rows.length > PAGE ? String(Number(cursor) + PAGE) : undefined };
}

const KINDS: Record<string, Kind> = {
  string: {
    length: ["byte", "STRLEN"],
    columns: ["value"],
    read: async (ask) => ({ rows: [[(await ask("GETRANGE", 0, MAX_DOCUMENT)) as Uint8Array]] }),
    change: [["value"], (_, [value]) => [["SET", value, "KEEPTTL"]]],
  },
  list: {
    length: ["element", "LLEN"],
    columns: ["index", "element"],
    async read(ask, cursor) {
      const rows = groups(await ask("LRANGE", cursor, Number(cursor) + PAGE), 1);
      return byRank(
        rows.map((row, index) => [String(Number(cursor) + index), ...row]),
        cursor,
      );
    },
    add: [["element"], ([element]) => [["RPUSH", element]]],
    change: [["element"], ([index], [, element]) => [["LSET", index, element]]],
    remove([index]) {
      // No command removes by position, so the element is first made unlike any other.
      const mark = crypto.getRandomValues(new Uint8Array(16));
      return [
        ["LSET", index, mark],
        ["LREM", 1, mark],
      ];
    },
  },
  set: {
    length: ["member", "SCARD"],
    columns: ["member"],
    read: scan("SSCAN", 1),
    add: [["member"], ([member]) => [["SADD", member]]],
    change: [
      ["member"],
      ([from], [to]) => [
        ["SADD", to],
        ["SREM", from],
      ],
    ],
    remove: ([member]) => [["SREM", member]],
  },
  hash: {
    length: ["field", "HLEN"],
    columns: ["field", "value"],
    read: scan("HSCAN", 2),
    add: [["field", "value"], ([field, value]) => [["HSET", field, value]]],
    change: [["value"], ([field], [, value]) => [["HSET", field, value]]],
    remove: ([field]) => [["HDEL", field]],
  },
  zset: {
    length: ["member", "ZCARD"],
    columns: ["member", "score"],
    read: async (ask, cursor) =>
      byRank(groups(await ask("ZRANGE", cursor, Number(cursor) + PAGE, "WITHSCORES"), 2), cursor),
    add: [["member", "score"], ([member, score]) => [["ZADD", score, member]]],
    change: [["score"], ([member], [, score]) => [["ZADD", score, member]]],
    remove: ([member]) => [["ZREM", member]],
  },
  stream: {
    length: ["entry", "XLEN"],
    columns: ["id", "fields"],
    async read(ask, cursor) {
      const entries = (await ask("XRANGE", cursor, "+", "COUNT", PAGE + 1)) as [Uint8Array, BinaryReply][];
      const pair = (cells: Cell[]) => cells.map((cell) => preview(cell as Uint8Array, 200)).join(": ");
      const rows = entries.map(([id, fields]) => [
        decode(id),
        groups(fields, 2).map(pair).join(", ").slice(0, MAX_CELL),
      ]);
      return { rows: rows.slice(0, PAGE), next: rows[PAGE]?.[0] };
    },
    add: [["field", "value"], ([field, value]) => [["XADD", "*", field, value]]],
    remove: ([id]) => [["XDEL", id]],
  },
  "ReJSON-RL": {
    columns: ["value"],
    read: async (ask) => ({ rows: [[(await ask("JSON.GET")) as Uint8Array]] }),
    change: [["value"], (_, [value]) => [["JSON.SET", "$", value]]],
  },
  "MBbloom--": {
    columns: ["property", "value"],
    read: async (ask) => ({ rows: groups(await ask("BF.INFO"), 2) }),
    add: [["item"], ([item]) => [["BF.ADD", item]]],
  },
};

/** The value of a module that does not ship. */
const UNKNOWN: Kind = { columns: [], read: () => Promise.resolve({ rows: [] }) };

/** Runs commands on one key. `prepare` is told of each before it is sent. */
export class Editor {
  readonly #connection: Connection;
  readonly #key: Uint8Array;
  readonly #prepare: (command: string) => Promise<void>;

  constructor(connection: Connection, key: Uint8Array, prepare: (command: string) => Promise<void>) {
    this.#connection = connection;
    this.#key = key;
    this.#prepare = prepare;
  }

  readonly ask: Ask = async (command, ...rest) => {
    await this.#prepare(command);
    return this.#connection.callBinary(...command.split(" "), this.#key, ...rest);
  };

  async #kind(): Promise<[string, Kind]> {
    const type = decode((await this.ask("TYPE")) as Uint8Array);
    return [type, (Object.hasOwn(KINDS, type) && KINDS[type]) || UNKNOWN];
  }

  async read(cursor: string): Promise<Value | undefined> {
    const [type, { length, columns, add, change, remove, ...kind }] = await this.#kind();
    const [encoding, bytes, ttl] = await Promise.all(
      ["OBJECT ENCODING", "MEMORY USAGE", "PTTL"].map((it) => this.ask(it)),
    );
    if (!encoding) return undefined;
    const { rows, next } = await kind.read(this.ask, cursor);
    const isDocument = columns.join() === "value";
    const limit = isDocument ? MAX_DOCUMENT : MAX_CELL;
    const lines = rows.map((row) => ({
      cells: row.map((cell) => (typeof cell === "string" ? cell : preview(cell, limit))),
      isCut: row.some((cell) => cell.length > limit),
    }));
    return {
      ...{ type, encoding: decode(encoding as Uint8Array), bytes: bytes as number, ttl: ttl as number },
      length: length && [length[0], (await this.ask(length[1])) as number],
      ...{
        columns,
        editable: change?.[0] ?? [],
        addable: add?.[0] ?? [],
        isRemovable: Boolean(remove),
        isDocument,
        lines,
        next,
      },
    };
  }

  /** Makes a change to a value of a type, which the key need not have yet. */
  async change(type: string, change: Change): Promise<void> {
    const kind = KINDS[type] ?? UNKNOWN;
    const cells = (texts: string[]) => texts.map(unescape) as Cells;
    let edits: Edit[] | undefined;
    if ("add" in change) edits = kind.add?.[1](cells(change.add));
    else if ("remove" in change) edits = kind.remove?.(cells(change.remove));
    else if (String(change.from.map(unescape)) !== String(change.to.map(unescape)))
      edits = kind.change?.[1](cells(change.from), cells(change.to));
    for (const edit of edits ?? []) await this.ask(...edit);
  }
}
