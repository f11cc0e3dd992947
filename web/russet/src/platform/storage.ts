// Files in memory, with a copy in IndexedDB.
//
// Version 1 of the database has two stores. `names` leads from a path to a file's number, and `pieces`
// from a number and an offset to bytes. Each transaction stores all that has changed since the last, so
// the copy is always the disk as it was at some moment.

import { MemoryDisk, MemoryFile } from "../host/memory-disk.ts";
import { causeOf } from "../text.ts";

const VERSION = 1;
const STORES = ["names", "pieces"];
const PIECE_SIZE = 4 << 20;
/** How long a page that is being closed may take to let go of the storage, in milliseconds. */
const HANDOVER = 3_000;
/** The wait before trying again, once storing has failed. */
const RETRY = 5_000;

/** The number of each file that is stored, and how much of it is. */
type Stored = Map<MemoryFile, { number: number; size: number }>;

function resultOf<T>(request: IDBRequest): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result as T);
    request.onerror = () => reject(request.error ?? new Error("the request failed"));
  });
}

/** Takes a lock that every tab sees, and gives the function that lets it go. Only secure pages have locks. */
function claim(name: string): Promise<() => void> {
  if (!navigator.locks) return Promise.resolve(() => {});
  return new Promise((resolve, reject) => {
    const signal = AbortSignal.timeout(HANDOVER);
    navigator.locks
      .request(name, { signal }, () => new Promise<void>((release) => resolve(release)))
      .catch((cause) =>
        reject(new Error(signal.aborted ? "another tab or instance is using it" : causeOf(cause))),
      );
  });
}

const piecesOf = (number: number) => IDBKeyRange.bound([number, 0], [number, Infinity]);

export class StoredDisk extends MemoryDisk {
  readonly #database: IDBDatabase;
  readonly #release: () => void;
  readonly #onError: (error: Error) => void;
  #stored: Stored = new Map();
  #lastNumber = 0;
  #hasChanged = false;
  #storing: Promise<void> = Promise.resolve();
  #timer: ReturnType<typeof setTimeout> | undefined;

  static async open(name: string, onError: (error: Error) => void): Promise<StoredDisk> {
    let release = () => {};
    try {
      release = await claim(`russet:${name}`);
      const opening = indexedDB.open(`russet:${name}`, VERSION);
      opening.onupgradeneeded = () => STORES.forEach((store) => opening.result.createObjectStore(store));
      const disk = new StoredDisk(await resultOf(opening), release, onError);
      await disk.#load();
      return disk;
    } catch (cause) {
      release();
      throw new Error(`the browser's storage is unavailable: ${causeOf(cause)}`, { cause });
    }
  }

  private constructor(database: IDBDatabase, release: () => void, onError: (error: Error) => void) {
    super();
    this.#database = database;
    this.#release = release;
    this.#onError = onError;
  }

  async #load(): Promise<void> {
    const transaction = this.#database.transaction(STORES);
    const names = transaction.objectStore("names");
    const [paths, numbers] = await Promise.all([
      resultOf<string[]>(names.getAllKeys()),
      resultOf<number[]>(names.getAll()),
    ]);
    for (const [index, number] of numbers.entries()) {
      const pieces = await resultOf<Uint8Array[]>(transaction.objectStore("pieces").getAll(piecesOf(number)));
      const file = pieces.reduce((file, piece) => file.append(piece), new MemoryFile());
      this.files.set(paths[index] as string, file);
      this.#stored.set(file, { number, size: file.size });
      this.#lastNumber = Math.max(this.#lastNumber, number);
    }
  }

  protected override changed(delay = 0): void {
    this.#hasChanged = true;
    // A failure has gone to `onError`.
    this.#timer ??= setTimeout(() => void this.flush().catch(() => {}), delay);
  }

  override flush(): Promise<void> {
    const store = () => this.#store();
    return (this.#storing = this.#storing.then(store, store));
  }

  override async close(): Promise<void> {
    try {
      await this.flush();
    } finally {
      clearTimeout(this.#timer);
      this.#database.close();
      this.#release();
    }
  }

  async #store(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (!this.#hasChanged) return;
    this.#hasChanged = false;
    try {
      const transaction = this.#database.transaction(STORES, "readwrite");
      const stored = this.#write(transaction);
      await new Promise((resolve, reject) => {
        transaction.oncomplete = resolve;
        transaction.onabort = () => reject(transaction.error ?? new Error("the transaction was aborted"));
        transaction.commit();
      });
      this.#stored = stored;
    } catch (cause) {
      const isFull = (cause as Error).name === "QuotaExceededError";
      const error = new Error(
        `the browser's storage ${isFull ? "is full" : `has failed: ${causeOf(cause)}`}`,
        { cause },
      );
      this.changed(RETRY);
      this.#onError(error);
      throw error;
    }
  }

  /** Asks for every change, and gives what will be stored if they are made. */
  #write(transaction: IDBTransaction): Stored {
    const [names, pieces] = [transaction.objectStore("names"), transaction.objectStore("pieces")];
    const stored: Stored = new Map();
    try {
      names.clear();
      for (const [path, file] of this.files) {
        const { number, size } = this.#stored.get(file) ?? { number: ++this.#lastNumber, size: 0 };
        // Storing a view would store all of the buffer that it is part of.
        for (let at = size; at < file.size; at += PIECE_SIZE)
          pieces.put(file.read(at, PIECE_SIZE).slice(), [number, at]);
        names.put(number, path);
        stored.set(file, { number, size: file.size });
      }
      for (const [file, { number }] of this.#stored) if (!stored.has(file)) pieces.delete(piecesOf(number));
    } catch (error) {
      transaction.abort();
      throw error;
    }
    return stored;
  }
}
