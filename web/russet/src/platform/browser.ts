import type { Platform } from "./platform.ts";
import { StoredDisk } from "./storage.ts";

const NO_NETWORK = "a browser has no TCP";

export const platform: Platform = {
  process: { id: 1, executable: "russet", os: "browser" },
  measure: () => ({
    residentBytes: 0,
    systemBytes: 0,
    userMicros: 0,
    systemMicros: 0,
    engineUserMicros: 0,
    engineSystemMicros: 0,
  }),
  async read(place) {
    const response = await fetch(place);
    if (!response.ok) throw new Error(`the server answered ${response.status}`);
    return new Uint8Array(await response.arrayBuffer());
  },
  openDisk: (name, onError) => StoredDisk.open(name, onError),
  listen: () => Promise.reject(new Error(`${NO_NETWORK}; use connect() instead of listen()`)),
  dial: (_, attempt) => attempt.fail(NO_NETWORK),
  resolve: () => Promise.reject(new Error(NO_NETWORK)),
  defer(callback) {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      callback();
    };
    port2.postMessage(undefined);
  },
  keepAlive() {},
};
