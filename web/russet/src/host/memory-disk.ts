// Files that last as long as the object that holds them.

import { concat } from "../text.ts";
import type { Piece, Span } from "../wasm/engine-world.ts";
import type { Disk } from "./disk.ts";

/** Bytes are only ever added to a file: one that is cut or made again is another object. */
export class MemoryFile {
  size = 0;
  readonly #pieces: { offset: number; bytes: Uint8Array }[] = [];

  append(bytes: Uint8Array): this {
    this.#pieces.push({ offset: this.size, bytes });
    this.size += bytes.length;
    return this;
  }

  read(offset: number, length: number): Uint8Array {
    const [end, found] = [offset + length, [] as Uint8Array[]];
    // From the end, since that is what is read while a file grows.
    for (let index = this.#pieces.length; index-- > 0;) {
      const piece = this.#pieces[index] as { offset: number; bytes: Uint8Array };
      if (piece.offset < end)
        found.push(piece.bytes.subarray(Math.max(0, offset - piece.offset), end - piece.offset));
      if (piece.offset <= offset) break;
    }
    return concat(found.reverse());
  }
}

/** Folders are not kept: a path is only a name. */
export class MemoryDisk implements Disk {
  protected readonly files = new Map<string, MemoryFile>();
  #folder = "/";

  /** Is called after each change. */
  protected changed(): void {}

  #open(path: string): MemoryFile {
    const file = this.files.get(this.resolve(path));
    if (!file) throw new Error("there is no such file");
    return file;
  }

  #put(path: string, file: MemoryFile): void {
    this.files.set(this.resolve(path), file);
    this.changed();
  }

  enter(path: string): string {
    return (this.#folder = this.resolve(path));
  }

  resolve(path: string): string {
    const parts: string[] = [];
    for (const part of (path.startsWith("/") ? path : `${this.#folder}/${path}`).split("/")) {
      if (part === "..") parts.pop();
      else if (part !== "" && part !== ".") parts.push(part);
    }
    return `/${parts.join("/")}`;
  }

  create(path: string): void {
    this.#put(path, new MemoryFile());
  }

  append(path: string, bytes: Uint8Array): void {
    this.#open(path).append(bytes);
    this.changed();
  }

  truncate(path: string, length: number): void {
    this.#put(path, new MemoryFile().append(this.#open(path).read(0, length)));
  }

  rename(from: string, to: string): void {
    const file = this.#open(from);
    this.remove(from);
    this.#put(to, file);
  }

  remove(path: string): void {
    if (this.files.delete(this.resolve(path))) this.changed();
  }

  read({ path, offset, len }: Span): Piece | undefined {
    const file = this.files.get(this.resolve(path));
    return file && { size: file.size, bytes: file.read(offset, len) };
  }

  makeFolder(): void {}
  sync(): void {}
  lock(): void {}
  async flush(): Promise<void> {}
  async close(): Promise<void> {}
}
