// Running a component whose world is known, by way of its main core module.

import { type Core, Memory, type Type } from "./abi.ts";

const HEADER_SIZE = 8;
const CORE_MODULE_SECTION = 1;
/** The most core values that a function takes. With more, it takes their address. */
const MAX_ARGUMENTS = 16;

/** Compiles a component's largest core module. The others only link that to its imports. */
export function compile(component: Uint8Array<ArrayBuffer>): Promise<WebAssembly.Module> {
  const magic = String.fromCharCode(...component.subarray(0, 4));
  if (magic === "\x7fELF")
    throw new Error("it is a native library, and Russet runs only WebAssembly components");
  if (magic !== "\0asm") throw new Error("it is not WebAssembly");
  if (component[6] !== 1)
    throw new Error("it is a core module, not a component; `wasm-tools component new` makes one of it");
  let main = component.subarray(0, 0);
  for (let at = HEADER_SIZE; at < component.length;) {
    const section = component[at++];
    let size = 0;
    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = component[at++] ?? 0;
      size += (byte & 0x7f) * scale;
    }
    if (!(at + size <= component.length)) throw new Error("it has been cut short");
    if (section === CORE_MODULE_SECTION && size > main.length) main = component.subarray(at, at + size);
    at += size;
  }
  return WebAssembly.compile(main);
}

type CoreFunction = (...values: Core[]) => number;

/** An instance of such a module. */
export class Instance {
  readonly memory: Memory;
  readonly #exports: WebAssembly.Exports;

  constructor(code: WebAssembly.Module, imports: WebAssembly.Imports) {
    this.#exports = new WebAssembly.Instance(code, imports).exports;
    this.memory = new Memory(this.#exports);
  }

  /** Runs what the module does before any other call. */
  initialize(): void {
    (this.#exports._initialize as CoreFunction | undefined)?.();
  }

  /** An export that gives one core value. */
  bindFlat<P>(name: string, parameters: Type<P>): (values: P) => number {
    const [memory, call] = [this.memory, this.#exports[name] as CoreFunction | undefined];
    if (!call) throw new Error(`it does not export ${name}`);
    return (values) => {
      if (parameters.zeros.length <= MAX_ARGUMENTS) {
        const flat: Core[] = [];
        parameters.lower(memory, values, flat);
        return call(...flat);
      }
      const at = memory.allocate(parameters.align, parameters.size);
      parameters.store(memory, at, values);
      return call(at);
    };
  }

  /** An export that gives the address of its result. */
  bind<P, R>(name: string, parameters: Type<P>, result: Type<R>): (values: P) => R {
    const call = this.bindFlat(name, parameters);
    const release = this.#exports[`cabi_post_${name}`] as CoreFunction | undefined;
    return (values) => {
      const at = call(values);
      const value = result.load(this.memory, at >>> 0);
      release?.(at);
      return value;
    };
  }
}
