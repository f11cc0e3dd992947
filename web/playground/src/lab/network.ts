// TCP between the lab's machines, in simulated time. Bytes come in order and late; across a cut they wait.

import { type Attempt, endpoints, type Host, type Peer, type Socket } from "russet/internal";
import { toByteString } from "../bytes.ts";

/** How long anything takes to cross, in milliseconds: slow enough to be seen. */
const LATENCY = 140;
const BUS_PORT = 16_379;
/** The types of message on the cluster bus that are about a failure: the verdict, a request for votes, and a vote. */
const ELECTION_TYPES = [3, 5, 6];

export type Topic = "heartbeat" | "replication" | "election";

export interface Message {
  from: number;
  to: number;
  topic: Topic;
  /** How far it has come, from 0 to 1. */
  progress: number;
}

/** One direction of a connection. A parcel without bytes is its end. */
interface Pipe {
  from: number;
  to: number;
  target?: Socket;
  parcels: { sentAt: number; topic: Topic; bytes?: Uint8Array }[];
}

/** Machines have the addresses that are set aside for examples. */
export const addressOf = (machine: number) => `192.0.2.${machine + 1}`;
export const machineAt = (address = "") => Number(/^192\.0\.2\.(\d+)$/.exec(address)?.[1] ?? 0) - 1;
export const linkName = (one: number, other: number) => `${Math.min(one, other)}-${Math.max(one, other)}`;

/** What a request is about. A connection that has asked for a master's stream carries nothing else. */
function topicOf(bytes: Uint8Array, last: Topic): Topic {
  const text = toByteString(bytes.subarray(0, 512));
  if (last === "replication" || /\bPSYNC\b/i.test(text)) return "replication";
  return /is-master-down-by-addr|SLAVEOF|REPLICAOF/i.test(text) ? "election" : "heartbeat";
}

export class Network {
  now = 0;
  readonly cuts = new Set<string>();
  readonly #hostOf: (machine: number) => Host | undefined;
  readonly #pipes = new Set<Pipe>();
  readonly #dials = new Set<{
    from: number;
    to: number;
    port: number;
    since: number;
    limit: number;
    attempt: Attempt;
  }>();

  constructor(hostOf: (machine: number) => Host | undefined) {
    this.#hostOf = hostOf;
  }

  dial(from: number, address: string, port: number, limit: number, attempt: Attempt): void {
    this.#dials.add({ from, to: machineAt(address), port, since: this.now, limit, attempt });
  }

  /** Lets some milliseconds pass, and hands over what has arrived. */
  advance(milliseconds: number): void {
    this.now += milliseconds;
    for (const dial of this.#dials) {
      const [isCut, waited, host] = [
        this.cuts.has(linkName(dial.from, dial.to)),
        this.now - dial.since,
        this.#hostOf(dial.to),
      ];
      if (waited < (isCut ? dial.limit : LATENCY)) continue;
      this.#dials.delete(dial);
      if (isCut || !host) dial.attempt.fail(isCut ? "no answer" : "connection refused");
      else this.#join(dial.from, dial.to, dial.port, dial.attempt, host);
    }
    for (const pipe of this.#pipes) if (!this.cuts.has(linkName(pipe.from, pipe.to))) this.#deliver(pipe);
  }

  #deliver(pipe: Pipe): void {
    while (pipe.parcels[0] && pipe.parcels[0].sentAt + LATENCY <= this.now) {
      const bytes = pipe.parcels.shift()?.bytes;
      if (bytes) pipe.target?.send(bytes);
      else if (this.#pipes.delete(pipe)) pipe.target?.end();
    }
  }

  #join(from: number, to: number, port: number, attempt: Attempt, host: Host): void {
    const [out, back]: [Pipe, Pipe] = [
      { from, to, parcels: [] },
      { from: to, to: from, parcels: [] },
    ];
    const [near, far, isBus] = [`${addressOf(from)}:40000`, `${addressOf(to)}:${port}`, port === BUS_PORT];
    let topic: Topic = "heartbeat";
    const entrance = (pipe: Pipe): Peer => ({
      receive: (bytes) => {
        if (isBus) topic = ELECTION_TYPES.includes(bytes[13] ?? 0) ? "election" : "heartbeat";
        else if (pipe === out) topic = topicOf(bytes, topic);
        pipe.parcels.push({ sentAt: this.now, topic, bytes });
      },
      close: () => pipe.parcels.push({ sentAt: this.now, topic }),
    });
    out.target = host.sockets.accept(endpoints(far, near, isBus), entrance(back));
    back.target = attempt.succeed(endpoints(near, far), entrance(out));
    this.#pipes.add(out).add(back);
  }

  /** What is on its way. */
  messages(): Message[] {
    return [...this.#pipes].flatMap(({ from, to, parcels }) =>
      this.cuts.has(linkName(from, to))
        ? []
        : parcels.flatMap(({ sentAt, topic, bytes }) =>
            bytes ? { from, to, topic, progress: Math.min(1, (this.now - sentAt) / LATENCY) } : [],
          ),
    );
  }
}
