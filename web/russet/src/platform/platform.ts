// What differs between Node and a browser. `#platform` is the one that the package runs on.

import type { Disk } from "../host/disk.ts";
import type { Dialler, Sockets } from "../host/sockets.ts";
import type { Usage } from "../wasm/engine-world.ts";

export interface Listener {
  port: number;
  close(): void;
}

export interface Platform {
  process: { id: number; executable: string; os: string };
  measure(): Usage;
  /** Reads a file, or fetches it. */
  read(place: URL | string): Promise<Uint8Array<ArrayBuffer>>;
  /** Opens the folder or the storage of a name, for this instance alone. */
  openDisk(name: string, onError: (error: Error) => void): Promise<Disk>;
  /** Accepts connections on a port of loopback. */
  listen(sockets: Sockets, port: number): Promise<Listener>;
  dial: Dialler;
  resolve(name: string): Promise<string>;
  /** Calls back once the event loop has had a turn, without the delay of a timer. */
  defer(callback: () => void): void;
  keepAlive(timer: ReturnType<typeof setTimeout>, isWanted: boolean): void;
}
