// One server, in this process.

import { platform } from "#platform";
import { Connection } from "./connection.ts";
import { ManualClock } from "./host/clock.ts";
import { readFile, replaceFile } from "./host/disk.ts";
import { Host } from "./host/host.ts";
import { MemoryDisk } from "./host/memory-disk.ts";
import { check, type Options, surround } from "./options.ts";
import type { Listener } from "./platform/platform.ts";
import type { BinaryReply, Reply } from "./reply.ts";
import type { Word } from "./resp.ts";
import { causeOf } from "./text.ts";

/** The most steps in which a manual clock is moved, and the shortest in microseconds: one tick of the engine. */
const MAX_STEPS = 100;
const MIN_STEP = 100_000;

/** Hears how far a load has come, from 0 to 1. */
export type OnProgress = (fraction: number) => void;

/** The engine has 4 GiB in all, and data takes more room there than in a file. */
export function checkDumpSize(size: number): void {
  if (size > 2 ** 30) throw new RangeError("cannot load the dump: it is larger than the limit of 1 GiB");
}

/** The host of an instance, for `russet/internal`. */
export let hostOf: (db: Russet) => Host;

/** A Redis-compatible server with its own data. Its `call` and `callBinary` share one connection. */
export class Russet {
  readonly #host: Host;
  readonly #options: Options;
  readonly #connection: Connection;
  readonly #listeners: Listener[] = [];
  /** Resolves once the engine has ended, and its storage has been let go. */
  readonly #closed: Promise<void>;
  /** The last dump or load, behind which the next waits. */
  #errand: Promise<unknown> = Promise.resolve();

  static {
    hostOf = (db) => db.#host;
  }

  static async create(options: Options = {}): Promise<Russet> {
    check(options);
    if (options.rdb === undefined || options.persist === undefined) return Russet.#start(options);
    const db = await Russet.#start({ ...options, rdb: undefined });
    await db.load(options.rdb).catch(async (error: unknown) => {
      await db.close();
      throw error;
    });
    return db;
  }

  static async #start({ rdb, ...options }: Options, onRead?: OnProgress): Promise<Russet> {
    checkDumpSize(rdb?.length ?? 0);
    const around = await surround(options);
    const dump = `${options.config?.dir ?? ""}/${options.config?.dbfilename ?? "dump.rdb"}`;
    try {
      if (rdb) replaceFile(around.disk, dump, rdb);
      const host = await Host.create({ ...around, onRead });
      await host.ready;
      if (rdb) around.disk.remove(dump);
      return new Russet(host, options);
    } catch (cause) {
      await around.disk.close();
      throw rdb
        ? new Error(causeOf(cause).replace(/^cannot load \S+\.rdb:/, "cannot load the dump:"), { cause })
        : cause;
    }
  }

  private constructor(host: Host, options: Options) {
    this.#host = host;
    this.#options = options;
    this.#connection = this.connect();
    this.#closed = host.ended.then(() => {
      this.#listeners.forEach((listener) => listener.close());
      return host.around.disk.close();
    });
    // A failure to store has gone to `onStorageError`, and `close` gives it too.
    this.#closed.catch(() => {});
  }

  /** Runs a command. An error reply rejects with a `ReplyError`. */
  call(...words: Word[]): Promise<Reply> {
    return this.#connection.call(...words);
  }

  /** The same, with the reply's strings as bytes. */
  callBinary(...words: Word[]): Promise<BinaryReply> {
    return this.#connection.callBinary(...words);
  }

  /** Opens another connection, which has given the password of `config.requirepass`. */
  connect(): Connection {
    const [connection, password] = [new Connection(this.#host), this.#options.config?.requirepass];
    // If the password has been changed since, the first call says so.
    if (password) connection.call("AUTH", String(password)).catch(() => {});
    return connection;
  }

  /** In Node, accepts clients on loopback, at a free port by default. Gives the URL. */
  listen({ port = 0 }: { port?: number } = {}): Promise<string> {
    return this.#run(async (connection) => {
      const listener = await platform.listen(this.#host.sockets, port);
      this.#listeners.push(listener);
      await connection.call("CONFIG", "SET", "port", listener.port).catch((error: unknown) => {
        listener.close();
        throw error;
      });
      return `redis://127.0.0.1:${listener.port}`;
    });
  }

  /** The server's time, in milliseconds since 1970. */
  get now(): number {
    return this.#host.around.clock.now() / 1_000;
  }

  /** Moves a manual clock on, and resolves once the server has done what was due meanwhile. */
  async advance(milliseconds: number): Promise<void> {
    const { clock } = this.#host.around;
    if (!(clock instanceof ManualClock)) throw new Error('advance() needs the option clock: "manual"');
    let left = Math.round(milliseconds * 1_000);
    if (!(left >= 0 && Number.isSafeInteger(clock.now() + left)))
      throw new RangeError(`cannot advance by ${milliseconds} ms`);
    const step = Math.max(MIN_STEP, Math.ceil(left / MAX_STEPS));
    for (await this.#host.settle(); left > 0; left -= step) {
      clock.advance(Math.min(step, left));
      await this.#host.settle();
    }
  }

  /** The data and the functions, as an RDB file that Redis loads. */
  dump(): Promise<Uint8Array> {
    return this.#withDump(async (connection, path) => {
      await connection.call("SAVE");
      return readFile(this.#host.around.disk, path) as Uint8Array;
    });
  }

  /** Replaces the data with that of an RDB file. If that cannot be loaded, it rejects, and the data stays. */
  async load(rdb: Uint8Array, onProgress?: OnProgress): Promise<void> {
    if (!ArrayBuffer.isView(rdb)) throw new TypeError("a dump must be a Uint8Array");
    await this.#withDump(async (connection, path) => {
      const trial = { ...this.#inheritance(), modules: [], log: undefined, rdb };
      await (await Russet.#start(trial, (fraction) => onProgress?.(fraction / 2))).close();
      const { around } = this.#host;
      replaceFile(around.disk, path, rdb);
      around.onRead = (fraction) => onProgress?.((1 + fraction) / 2);
      await connection.call("DEBUG", "RELOAD", "NOSAVE").finally(() => (around.onRead = undefined));
      if ((await settingOf(connection, "appendonly")) === "yes") await this.#rewriteLog(connection);
    });
    await this.flush();
  }

  /** Another instance with the same options, time, data and functions. It persists nothing. */
  async clone(): Promise<Russet> {
    const rdb = await this.dump();
    return Russet.#start({ ...this.#inheritance(), rdb });
  }

  /** Resolves once every write that has been answered is in the folder or the browser's storage. */
  flush(): Promise<void> {
    return this.#host.around.disk.flush();
  }

  /** Runs what has been sent, stores what is to persist, and closes every connection. */
  async close(): Promise<void> {
    await this.#errand;
    await this.#host.settle();
    this.#host.stop();
    await this.#closed;
  }

  #inheritance(): Options {
    const config = { ...this.#options.config, appendonly: false };
    return { ...this.#options, config, persist: undefined, now: this.now };
  }

  async #rewriteLog(connection: Connection): Promise<void> {
    await connection.call("BGREWRITEAOF");
    await this.#host.settle();
    const info = (await connection.call("INFO", "persistence")) as string;
    if (!info.includes("aof_last_bgrewrite_status:ok"))
      throw new Error("the dump is loaded, but could not be stored");
  }

  /** Does something on a connection of its own, once any background save has ended. */
  #run<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const done = this.#errand.then(async () => {
      await this.#host.settle();
      const connection = this.connect();
      return work(connection).finally(() => connection.close());
    });
    this.#errand = done.catch(() => {});
    return done;
  }

  /** The same with the path of the dump, which is kept afterwards only in a folder. */
  #withDump<T>(work: (connection: Connection, path: string) => Promise<T>): Promise<T> {
    const { disk } = this.#host.around;
    return this.#run(async (connection) => {
      const path = disk.resolve(await settingOf(connection, "dbfilename"));
      return work(connection, path).finally(() => disk instanceof MemoryDisk && disk.remove(path));
    });
  }
}

async function settingOf(connection: Connection, name: string): Promise<string> {
  return ((await connection.call("CONFIG", "GET", name)) as [string, string])[1];
}
