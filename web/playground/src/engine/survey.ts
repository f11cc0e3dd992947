// Keeping an outline of one database up to date, a slice at a time, as a client of it.

import type { BinaryReply } from "russet";
import { Connection, decode, type Host } from "russet/internal";
import { type ByteString, fromByteString, preview, toByteString } from "../bytes.ts";
import { type Branch, Outline } from "./outline.ts";

/** How many keys are looked at before the worker hears its next message. */
const SLICE = 2_000;
/** The wait when there is nothing to do, in milliseconds. */
const REST = 100;
/** A branch with less than this share of the memory is lumped in with the rest. */
const LEAST_SHARE = 0.004;
const MAX_NAME = 200;

export interface Query {
  prefix: ByteString;
  open: ByteString[];
  first: number;
  count: number;
}

export interface Row extends Branch {
  name: string;
  type?: string;
  /** Milliseconds to live, or a negative number. */
  ttl?: number;
}

export interface Page {
  first: number;
  rows: Row[];
  rowCount: number;
  /** The branches that hold most of the memory, and what all of them hold. */
  largest: Row[];
  keys: number;
  bytes: number;
  /** What part of the database has been looked at. */
  progress: number;
}

const named = (branch: Branch): Row => ({
  ...branch,
  name: preview(fromByteString(branch.path.slice(branch.shown)), MAX_NAME),
});

export class Survey {
  readonly database: number;
  readonly connection: Connection;
  #outline = new Outline();
  /** The keys whose sizes must be asked for. */
  #pending = new Set<ByteString>();
  #cursor: string | undefined = "0";
  #total = 0;
  #mismatch = { total: -1, times: 0 };
  #failure: Error | undefined;
  #listing:
    { query: string; branches: Branch[]; summary: Pick<Page, "largest" | "keys" | "bytes"> } | undefined;
  /** The outline is not sorted again before this time, so that doing so takes a small part of it. */
  #restsUntil = 0;

  constructor(host: Host, database: number) {
    this.database = database;
    this.connection = new Connection(host);
    this.connection.on("push", (push) => this.#invalidate((push as BinaryReply[])[1] as Uint8Array[] | null));
    this.#work().catch((error: Error) => (this.#failure = error));
  }

  #invalidate(keys: Uint8Array[] | null): void {
    if (keys) return keys.forEach((key) => this.#pending.add(toByteString(key)));
    [this.#outline, this.#pending, this.#cursor, this.#listing] = [new Outline(), new Set(), "0", undefined];
  }

  /** Ends only when the connection does. */
  async #work(): Promise<void> {
    const setup = [
      "HELLO 3",
      "CLIENT SETNAME key-browser",
      "CLIENT NO-TOUCH ON",
      `SELECT ${this.database}`,
      "CLIENT TRACKING ON BCAST",
    ];
    await Promise.all(setup.map((line) => this.connection.call(...line.split(" "))));
    for (;;) {
      this.#total = (await this.connection.call("DBSIZE")) as number;
      if (this.#pending.size === 0 && this.#cursor !== undefined) await this.#scan(this.#cursor);
      await this.#measure();
      const isIdle = this.#pending.size === 0 && this.#cursor === undefined;
      if (isIdle) this.#audit();
      await new Promise((resolve) => setTimeout(resolve, isIdle ? REST : 0));
    }
  }

  async #scan(cursor: string): Promise<void> {
    const [next, keys] = (await this.connection.callBinary("SCAN", cursor, "COUNT", SLICE)) as [
      Uint8Array,
      Uint8Array[],
    ];
    this.#cursor = decode(next) === "0" ? undefined : decode(next);
    this.#invalidate(keys);
  }

  async #measure(): Promise<void> {
    const keys: ByteString[] = [];
    for (const key of this.#pending) if (this.#pending.delete(key) && keys.push(key) >= 2 * SLICE) break;
    const sizes = await Promise.all(
      keys.map((key) => this.connection.call("MEMORY", "USAGE", fromByteString(key))),
    );
    keys.forEach((key, index) => this.#outline.set(key, (sizes[index] ?? undefined) as number | undefined));
  }

  /** Some changes, such as `SWAPDB`, are not announced. If the count stays wrong, it looks at every key again. */
  #audit(): void {
    if (this.#total !== this.#mismatch.total || this.#total === this.#outline.size)
      this.#mismatch = { total: this.#total, times: 0 };
    if (this.#total !== this.#outline.size && ++this.#mismatch.times === 2)
      [this.#pending, this.#cursor] = [new Set(this.#outline.keys()), "0"];
  }

  async page({ prefix, open, first, count }: Query): Promise<Page> {
    if (this.#failure) throw this.#failure;
    const { branches, summary } = this.#list(prefix, open);
    const describe = async (row: Row): Promise<Row> => {
      if (row.isFolder) return row;
      const [type, ttl] = await Promise.all(
        ["TYPE", "PTTL"].map((name) => this.connection.call(name, fromByteString(row.path))),
      );
      return { ...row, type: type as string, ttl: ttl as number };
    };
    const rows = await Promise.all(
      branches
        .slice(first, first + count)
        .map(named)
        .map(describe),
    );
    const progress =
      this.#cursor === undefined && this.#pending.size < SLICE
        ? 1
        : Math.min(0.99, this.#outline.size / (this.#total || 1));
    return { first, rows, rowCount: branches.length, ...summary, progress };
  }

  #list(prefix: ByteString, open: ByteString[]) {
    const [started, query] = [performance.now(), JSON.stringify([prefix, open])];
    const hasChanged = started >= this.#restsUntil && this.#outline.refresh();
    if (!hasChanged && this.#listing?.query === query) return this.#listing;
    const branches = this.#outline.list(prefix, new Set(open));
    const top = branches.filter(({ depth }) => depth === 0);
    const [keys, bytes] = [
      top.reduce((sum, it) => sum + it.keys, 0),
      top.reduce((sum, it) => sum + it.bytes, 0),
    ];
    const largest = top.filter((it) => it.bytes >= LEAST_SHARE * bytes).map(named);
    this.#restsUntil = performance.now() + 4 * (performance.now() - started);
    return (this.#listing = { query, branches, summary: { largest, keys, bytes } });
  }
}
