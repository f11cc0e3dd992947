// The types of `wit/engine-0.2.wit`, in its order, and its `engine` resource. A test compares the two.

import * as abi from "./abi.ts";
import type { Result, Value } from "./abi.ts";
import { Instance } from "./component.ts";
import { level, manifest, place, ranges, slice, tokens, words } from "./module-world.ts";

const { bits64, bool, bytes, s32, string, u16, u32, u64, u8, unit } = abi;
const { enumeration, list, option, record, result, tuple, variant } = abi;

const configFile = record({ path: string, bytes });

const setup = record({
  seed: tuple(bits64, bits64),
  configFile: option(configFile),
  standardInput: bytes,
  arguments: words,
  process: record({
    id: u32,
    executable: string,
    os: string,
    multiplexingApi: string,
    fileLimit: option(u64),
    hasSystemd: bool,
    hasUpstart: bool,
    temporaryFolder: option(string),
    name: string,
    oomScoreAdjustment: s32,
  }),
});

const endpoints = record({
  remote: string,
  local: string,
  unix: bool,
  isSecure: bool,
  isBus: bool,
  descriptor: s32,
  ioThread: u32,
});
const span = record({ path: string, offset: u64, len: u64 });

const steps = list(
  variant({
    makeFolder: string,
    create: string,
    append: tuple(string, bytes),
    copy: tuple(span, string),
    truncate: tuple(string, u64),
    sync: string,
    rename: tuple(string, string),
    remove: string,
    read: span,
  }),
);

const piece = record({ size: u64, bytes });
const pieces = list(option(piece));
const queue = enumeration(["bulk", "log"]);

const event = variant({
  opened: tuple(u32, endpoints),
  received: tuple(u32, bytes),
  unsent: tuple(u32, u64),
  hungUp: u32,
  signal: string,
  finished: tuple(queue, result(pieces, string)),
  dialled: tuple(bits64, result(tuple(u32, endpoints), string)),
  exited: tuple(u32, result(u8, u8)),
  resolved: tuple(bits64, result(string, string)),
  certified: tuple(u32, list(string), list(string)),
});

const dial = record({
  ticket: bits64,
  host: string,
  port: u16,
  isSecure: bool,
  source: option(string),
  timeLimit: u64,
});

const action = variant({
  send: tuple(u32, bytes),
  close: u32,
  abort: u32,
  log: tuple(level, string),
  submit: tuple(queue, steps),
  dial,
  mark: u32,
  widen: tuple(u32, bool),
  release: unit,
  resolve: tuple(bits64, string),
  noDelay: tuple(u32, bool),
});

const listeners = record({
  addresses: list(record({ host: string, optional: bool })),
  port: u16,
  tlsPort: u16,
  bus: tuple(u16, bool),
  backlog: u32,
  keepalive: u32,
  unixSocket: option(string),
  unixPermissions: u32,
  mark: u32,
  unixGroup: option(string),
});

const logSetup = record({
  file: option(string),
  syslog: option(tuple(string, u8)),
  format: option(string),
  timeFormat: option(string),
});

const credentials = record({ certificateFile: string, keyFile: string, passphrase: option(string) });

const tls = record({
  server: credentials,
  client: credentials,
  authorities: list(string),
  verification: enumeration(["off", "optional", "required"]),
  protocols: list(string),
  suites: list(string),
  prefersOwnOrder: bool,
  sessions: u32,
  ciphers: string,
  reportsNames: bool,
});

const processStep = variant({
  daemonize: unit,
  settle: option(string),
  notifySystemd: string,
  stopForUpstart: unit,
  crash: string,
  lock: string,
  checkProgram: string,
  kill: u32,
  setTitle: string,
  adjustOomScore: s32,
  disableHugePages: unit,
  setServerCpus: string,
  setBackgroundCpus: string,
  startIoThreads: u32,
});

const order = variant({
  compile: record({ id: bits64, code: bytes, isLibrary: bool, memoryLimit: bits64 }),
  run: record({ id: bits64, function: option(u32), arguments: bytes, resp3: bool, memoryLimit: bits64 }),
  forget: list(bits64),
  resume: bytes,
  stop: unit,
});

const failure = variant({ syntax: bytes, error: tuple(bytes, option(string)) });

const report = variant({
  call: record({ words: bytes, resp3: bool, isLogged: bool, isReplicated: bool }),
  check: bytes,
  log: tuple(level, bytes),
  register: record({ name: bytes, description: option(bytes), flags: words }),
  tick: unit,
  ended: record({ outcome: result(bytes, failure), memory: u64 }),
});

const activation = record({
  module: u32,
  command: option(u32),
  words,
  resp3: bool,
  now: bits64,
  seed: bits64,
  timeLimit: u64,
  memoryLimit: u64,
});

const grant = variant({ done: unit, slice, reply: tokens });
const moduleOrder = variant({
  compile: tuple(u32, string),
  enter: activation,
  resume: result(grant, string),
  forget: u32,
});

const moduleReport = variant({
  read: tuple(place, ranges),
  write: tuple(place, bits64, ranges, bytes),
  remove: u32,
  call: words,
  queue: words,
  log: tuple(level, string),
  loaded: manifest,
  ended: tokens,
});

const task = variant({
  changeDirectory: string,
  openLog: logSetup,
  secure: option(tls),
  listen: listeners,
  run: steps,
  measure: unit,
  sleep: u64,
  script: order,
  module: moduleOrder,
  readFiles: string,
  replaceFile: tuple(string, bytes),
  random: u32,
  process: processStep,
  resolve: string,
  launch: list(string),
});

const usage = record({
  residentBytes: u64,
  systemBytes: u64,
  userMicros: u64,
  systemMicros: u64,
  engineUserMicros: u64,
  engineSystemMicros: u64,
});

const answer = variant({
  done: unit,
  pieces,
  directory: string,
  usage,
  script: report,
  module: moduleReport,
  files: list(configFile),
  bytes,
  address: string,
  child: u32,
});

const output = record({
  actions: list(action),
  next: variant({ wait: u64, perform: task, exit: result(unit, string) }),
});
const turnParameters = tuple(u32, u64, list(event));
const finishParameters = tuple(u32, u64, result(answer, string));

export type Setup = Value<typeof setup>;
export type Endpoints = Value<typeof endpoints>;
export type Span = Value<typeof span>;
export type Step = Value<typeof steps>[number];
export type Piece = Value<typeof piece>;
export type Event = Value<typeof event>;
export type Dial = Value<typeof dial>;
export type Action = Value<typeof action>;
export type Listeners = Value<typeof listeners>;
export type ProcessStep = Value<typeof processStep>;
export type Order = Value<typeof order>;
export type Report = Value<typeof report>;
export type Activation = Value<typeof activation>;
export type Grant = Value<typeof grant>;
export type ModuleOrder = Value<typeof moduleOrder>;
export type ModuleReport = Value<typeof moduleReport>;
export type Task = Value<typeof task>;
export type Usage = Value<typeof usage>;
export type Answer = Value<typeof answer>;
export type Output = Value<typeof output>;

export interface Engine {
  turn(now: number, events: Event[]): Output;
  finish(now: number, outcome: Result<Answer>): Output;
}

const CORE = "russet:engine/core@0.2.0";
/** The component exports this too, for older hosts, and so imports the functions of its resource. */
const OLD_CORE = "russet:engine/core@0.1.0";

/** Makes an engine in an instance of its own, so that it shares nothing with another. */
export function createEngine(code: WebAssembly.Module, parts: Setup, counter: () => bigint): Engine {
  // With one resource in the instance, its representation can be its handle.
  const resource = {
    "[resource-new]engine": (self: number) => self,
    "[resource-drop]engine": () => {},
  };
  const instance = new Instance(code, {
    "russet:engine/counter@0.1.0": { read: counter },
    [`[export]${CORE}`]: resource,
    [`[export]${OLD_CORE}`]: resource,
  });
  const self = instance.bindFlat(`${CORE}#[constructor]engine`, setup)(parts);
  const turn = instance.bind(`${CORE}#[method]engine.turn`, turnParameters, output);
  const finish = instance.bind(`${CORE}#[method]engine.finish`, finishParameters, output);
  return {
    turn: (now, events) => turn([self, now, events]),
    finish: (now, outcome) => finish([self, now, outcome]),
  };
}
