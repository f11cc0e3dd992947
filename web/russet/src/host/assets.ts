// The WebAssembly that ships. Each file is fetched and compiled when it is first wanted, and only once.

import { platform } from "#platform";
import { causeOf } from "../text.ts";
import { compile } from "../wasm/component.ts";

function once(url: URL, build: typeof compile = compile): () => Promise<WebAssembly.Module> {
  let code: Promise<WebAssembly.Module> | undefined;
  const fail = (cause: unknown) => {
    code = undefined;
    throw new Error(`cannot load ${url.href}: ${causeOf(cause)}`, { cause });
  };
  return () => (code ??= platform.read(url).then(build).catch(fail));
}

// Bundlers find these files only if each address is written out in this form.
export const engineCode = once(new URL("../../wasm/russet-core.wasm", import.meta.url));
export const luaCode = once(new URL("../../wasm/lua.wasm", import.meta.url), (bytes) =>
  WebAssembly.compile(bytes),
);

export const SHIPPED_MODULES = new Map([
  ["bloom", once(new URL("../../wasm/bloom.wasm", import.meta.url))],
  ["json", once(new URL("../../wasm/json.wasm", import.meta.url))],
  ["throttle", once(new URL("../../wasm/throttle.wasm", import.meta.url))],
]);
