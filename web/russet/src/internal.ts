// What the playground builds on. Unlike the package's main entry, this may change in any release.

export { Channel } from "./channel.ts";
export { Connection } from "./connection.ts";
export { ManualClock } from "./host/clock.ts";
export { readFile, replaceFile } from "./host/disk.ts";
export { Host } from "./host/host.ts";
export { MemoryDisk } from "./host/memory-disk.ts";
export { seeded } from "./host/random.ts";
export { type Attempt, endpoints, type Peer, type Socket } from "./host/sockets.ts";
export { type Frame, textOf } from "./resp.ts";
export { checkDumpSize, hostOf } from "./russet.ts";
export { causeOf, concat, decode, encode } from "./text.ts";
