// An engine's connections, whatever carries their bytes, and the events that wait for its next turn.

import { concat } from "../text.ts";
import type { Dial, Endpoints, Event } from "../wasm/engine-world.ts";

/** The far end of a connection, as the engine uses it. */
export interface Peer {
  receive(bytes: Uint8Array): void;
  /** Nothing follows. If it is abrupt, what has not been delivered is dropped. */
  close(isAbrupt: boolean): void;
  /** Whether small writes leave at once, where they could wait for others. */
  setNoDelay?(isOn: boolean): void;
}

/** The engine's end, as the peer uses it. */
export interface Socket {
  send(bytes: Uint8Array): void;
  /** Says how many of the engine's bytes have not been taken. */
  reportUnsent(length: number): void;
  end(): void;
}

/** An attempt to connect. Whoever makes it calls one of these. */
export interface Attempt {
  succeed(endpoints: Endpoints, peer: Peer): Socket;
  fail(cause: string): void;
}

export type Dialler = (dial: Dial, attempt: Attempt) => void;

export function endpoints(local: string, remote: string, isBus = false): Endpoints {
  return { local, remote, isBus, unix: false, isSecure: false, descriptor: -1, ioThread: 0 };
}

/** A client in the same process counts as one on loopback. */
export const IN_PROCESS = endpoints("127.0.0.1:0", "127.0.0.1:0");

export class Sockets {
  readonly #wake: () => void;
  readonly #peers: (Peer | undefined)[] = [];
  readonly #free: number[] = [];
  #events: Event[] = [];
  /** An engine takes one run of bytes from each connection in a turn. Hanging up comes after that. */
  readonly #inputs = new Map<number, Uint8Array[]>();
  readonly #unsent = new Map<number, number>();
  readonly #hungUp = new Set<number>();
  #isShut = false;

  /** `wake` is called when there is something for a turn. */
  constructor(wake: () => void) {
    this.#wake = wake;
  }

  accept(ends: Endpoints, peer: Peer): Socket {
    return this.#add(peer, (id) => ({ tag: "opened", val: [id, ends] }));
  }

  attempt(ticket: bigint): Attempt {
    return {
      succeed: (ends, peer) =>
        this.#add(peer, (id) => ({ tag: "dialled", val: [ticket, { tag: "ok", val: [id, ends] }] })),
      fail: (cause) => this.post({ tag: "dialled", val: [ticket, { tag: "err", val: cause }] }),
    };
  }

  #add(peer: Peer, opening: (id: number) => Event): Socket {
    const id = this.#free.pop() ?? this.#peers.length;
    if (this.#isShut) queueMicrotask(() => peer.close(true));
    else this.#peers[id] = peer;
    this.post(opening(id));
    let isEnded = false;
    const isOpen = () => this.#peers[id] === peer;
    return {
      send: (bytes) => {
        if (!isOpen() || isEnded) return;
        const pieces = this.#inputs.get(id);
        if (pieces) pieces.push(bytes);
        else this.#inputs.set(id, [bytes]);
        this.#wake();
      },
      reportUnsent: (length) => {
        if (!isOpen()) return;
        this.#unsent.set(id, length);
        this.#wake();
      },
      end: () => {
        if (!isOpen() || isEnded) return;
        isEnded = true;
        this.#hungUp.add(id);
        this.#wake();
      },
    };
  }

  post(event: Event): void {
    this.#events.push(event);
    this.#wake();
  }

  get hasEvents(): boolean {
    return this.#events.length + this.#inputs.size + this.#unsent.size + this.#hungUp.size > 0;
  }

  takeEvents(): Event[] {
    const events = this.#events;
    for (const [id, pieces] of this.#inputs) events.push({ tag: "received", val: [id, concat(pieces)] });
    for (const val of this.#unsent) events.push({ tag: "unsent", val });
    for (const val of this.#hungUp) events.push({ tag: "hungUp", val });
    this.#events = [];
    for (const waiting of [this.#inputs, this.#unsent, this.#hungUp]) if (waiting.size > 0) waiting.clear();
    return events;
  }

  deliver(id: number, bytes: Uint8Array): void {
    this.#peers[id]?.receive(bytes);
  }

  setNoDelay(id: number, isOn: boolean): void {
    this.#peers[id]?.setNoDelay?.(isOn);
  }

  close(id: number, isAbrupt: boolean): void {
    const peer = this.#peers[id];
    if (!peer) return;
    this.#peers[id] = undefined;
    this.#free.push(id);
    for (const waiting of [this.#inputs, this.#unsent, this.#hungUp]) waiting.delete(id);
    peer.close(isAbrupt);
  }

  /** Closes every connection, and any that comes later. */
  shut(): void {
    this.#isShut = true;
    this.#peers.forEach((_, id) => this.close(id, false));
  }
}
