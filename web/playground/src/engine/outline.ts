// Keys in order, with their sizes, as a tree whose branches end at colons.
//
// There is no node for a branch: keys with one prefix lie together, so a branch is a range of the array.

import type { ByteString } from "../bytes.ts";

interface Item {
  key: ByteString;
  /** Or -1 once the key has gone. */
  bytes: number;
}

/** A key, or all the keys that start with a prefix. */
export interface Branch {
  path: ByteString;
  /** How much of the path its parent has shown. */
  shown: number;
  depth: number;
  isFolder: boolean;
  keys: number;
  bytes: number;
}

export class Outline {
  readonly #items = new Map<ByteString, Item>();
  #added: Item[] = [];
  #sorted: Item[] = [];
  /** The bytes of all keys before each position. */
  #sums = new Float64Array(1);
  #isStale = false;

  get size(): number {
    return this.#items.size;
  }

  keys(): IterableIterator<ByteString> {
    return this.#items.keys();
  }

  /** Notes a key's size, or that it has none. This shows after `refresh`. */
  set(key: ByteString, bytes: number | undefined): void {
    const item = this.#items.get(key);
    this.#isStale ||= item?.bytes !== bytes;
    if (item) item.bytes = bytes ?? -1;
    if (bytes === undefined) this.#items.delete(key);
    else if (!item) this.#items.set(key, (this.#added[this.#added.length] = { key, bytes }));
  }

  /** Takes in what has changed, and says whether anything has. */
  refresh(): boolean {
    if (!this.#isStale) return false;
    // The sort finds the run that is in order already, and merges the rest into it.
    const live = this.#sorted.concat(this.#added).filter((item) => item.bytes >= 0);
    this.#sorted = this.#added.length > 0 ? live.sort((one, other) => (one.key < other.key ? -1 : 1)) : live;
    this.#sums = new Float64Array(live.length + 1);
    live.forEach((item, index) => (this.#sums[index + 1] = (this.#sums[index] as number) + item.bytes));
    [this.#added, this.#isStale] = [[], false];
    return true;
  }

  /** What lies under a prefix, and under each of the folders in that which are open. */
  list(prefix: ByteString, open: ReadonlySet<ByteString>): Branch[] {
    const branches: Branch[] = [];
    const walk = (start: number, end: number, parent: ByteString, depth: number) => {
      const shown = parent.lastIndexOf(":") + 1;
      for (let at = start, next; at < end; at = next) {
        const { key } = this.#sorted[at] as Item;
        const colon = key.indexOf(":", parent.length);
        const path = colon < 0 ? key : key.slice(0, colon + 1);
        next = colon < 0 ? at + 1 : this.#search(at, end, (other) => other.startsWith(path));
        const bytes = (this.#sums[next] as number) - (this.#sums[at] as number);
        branches.push({ path, shown, depth, isFolder: colon >= 0, keys: next - at, bytes });
        if (colon >= 0 && open.has(path)) walk(at, next, path, depth + 1);
      }
    };
    const start = this.#search(0, this.#sorted.length, (key) => key < prefix);
    walk(
      start,
      this.#search(start, this.#sorted.length, (key) => key.startsWith(prefix)),
      prefix,
      0,
    );
    return branches;
  }

  /** The first position from `start` at which something no longer holds. */
  #search(start: number, end: number, holds: (key: ByteString) => boolean): number {
    while (start < end) {
      const middle = (start + end) >>> 1;
      if (holds((this.#sorted[middle] as Item).key)) start = middle + 1;
      else end = middle;
    }
    return start;
  }
}
