import { lookup } from "node:dns/promises";
import { readFile } from "node:fs/promises";
import { machine, release, totalmem, type } from "node:os";
import { setImmediate } from "node:timers";
import { Folder } from "./folder.ts";
import { dial, listen } from "./network.ts";
import type { Platform } from "./platform.ts";

export const platform: Platform = {
  process: { id: process.pid, executable: process.execPath, os: `${type()} ${release()} ${machine()}` },
  measure() {
    const { user, system } = process.cpuUsage();
    return {
      residentBytes: process.memoryUsage.rss(),
      systemBytes: totalmem(),
      userMicros: user,
      systemMicros: system,
      engineUserMicros: 0,
      engineSystemMicros: 0,
    };
  },
  read: (place) => readFile(place),
  openDisk: (name) => Folder.claim(name),
  listen: (sockets, port) => listen(sockets, { host: "127.0.0.1", port }),
  dial,
  resolve: async (name) => (await lookup(name)).address,
  defer: setImmediate,
  // Where a test has put a browser's timers in place of Node's, a timer is a number.
  keepAlive: (timer, isWanted) => void timer[isWanted ? "ref" : "unref"]?.(),
};
