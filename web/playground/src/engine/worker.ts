// The worker in which the user's server runs, and all that the page can ask of it.

import { expose, transfer } from "comlink";
import { Russet, type Word } from "russet";
import { causeOf, checkDumpSize, hostOf } from "russet/internal";
import { type ByteString, fromByteString } from "../bytes.ts";
import { type Action, Classroom } from "./classroom.ts";
import type { Entry } from "./format.ts";
import { readManuals } from "./manual.ts";
import { type Query, Survey } from "./survey.ts";
import { provide, Terminal } from "./terminal.ts";
import { type Change, Editor } from "./values.ts";

/** What the page is told without asking. */
export type News =
  | { storage: string | undefined }
  | { ended: string }
  | { progress: number }
  | { pane: number; entries: Entry[] };

/** How long messages are gathered before the page is told, and how many of them at most. */
const BATCH_DELAY = 30;
const MAX_BATCH = 200;

let db: Russet;
let tell: (news: News) => void;
let terminals: Terminal[];
let survey: Survey | undefined;
let classroom: Classroom | undefined;
const batches: Entry[][] = [[], []];
let isStorageFailing = false;

function flushBatch(pane: number): void {
  const entries = batches[pane]?.splice(0).slice(-MAX_BATCH) ?? [];
  if (entries.length > 0) tell({ pane, entries });
}

function gather(pane: number, entry: Entry): void {
  if (batches[pane]?.push(entry) === 1) setTimeout(flushBatch, BATCH_DELAY, pane);
}

function onStorageError({ message }: Error): void {
  isStorageFailing = true;
  tell({ storage: message });
}

/** Waits until what has been written would survive a reload, or the page has been told that it would not. */
async function store(): Promise<void> {
  const isStored = await db.flush().then(
    () => true,
    () => false,
  );
  if (isStored && isStorageFailing) tell({ storage: undefined });
  isStorageFailing = !isStored;
}

function surveyOf(database: number): Survey {
  if (survey?.database !== database) api.leaveKeys();
  return (survey ??= new Survey(hostOf(db), database));
}

const editorOf = (database: number, key: ByteString) =>
  new Editor(surveyOf(database).connection, fromByteString(key), (command) => provide(hostOf(db), command));

const api = {
  async start(listener: (news: News) => void) {
    tell = listener;
    db = await Russet.create({ persist: "playground", onStorageError }).catch((error) => {
      tell({ storage: causeOf(error) });
      return Russet.create();
    });
    const host = hostOf(db);
    terminals = batches.map((_, pane) => new Terminal(host, (entry) => gather(pane, entry)));
    void host.ended.then(() => tell({ ended: host.failure?.message ?? "the server has shut down" }));
  },

  /** Its answer shows that nothing is stuck. */
  ping() {},

  manuals: () => readManuals(hostOf(db)),

  /** The reply comes as news, so that it keeps its place among messages. */
  async run(pane: number, line: string) {
    const entry = await (terminals[pane] as Terminal).run(line);
    const later = batches[pane]?.length;
    await store();
    batches[pane]?.splice(later ?? 0, 0, entry);
    flushBatch(pane);
  },

  hangUp: (pane: number) => terminals[pane]?.hangUp(),

  async fill(database: number, commands: Word[][]) {
    const connection = db.connect();
    await Promise.all([["SELECT", database], ...commands].map((words) => connection.call(...words))).finally(
      () => connection.close(),
    );
    await hostOf(db).settle();
    await store();
  },

  async importDump(file: File) {
    checkDumpSize(file.size);
    api.leaveKeys();
    // If the dump is loaded but cannot be stored, the page has been told of that.
    await db
      .load(new Uint8Array(await file.arrayBuffer()), (progress) => tell({ progress }))
      .catch((error: Error) => {
        if (!error.message.includes("browser's storage")) throw error;
      });
    const keyspace = (await db.call("INFO", "keyspace")) as string;
    return [...keyspace.matchAll(/^db(\d+):keys=(\d+)/gm)].map(([, database, keys]) => ({
      database: Number(database),
      keys: Number(keys),
    }));
  },

  async exportDump() {
    const bytes = (await db.dump()) as Uint8Array<ArrayBuffer>;
    return transfer(bytes, [bytes.buffer]);
  },

  keys(database: number, query: Query) {
    return surveyOf(database)
      .page(query)
      .catch((error: unknown) => {
        api.leaveKeys();
        throw error;
      });
  },

  leaveKeys() {
    survey?.connection.close();
    survey = undefined;
  },

  value: (database: number, key: ByteString, cursor: string) => editorOf(database, key).read(cursor),

  change: (database: number, key: ByteString, type: string, change: Change) =>
    editorOf(database, key).change(type, change).then(store),

  alter: (database: number, key: ByteString, command: string, ...rest: Word[]) =>
    editorOf(database, key)
      .ask(command, ...rest)
      .then(store),

  beginLesson() {
    void classroom?.close();
    classroom = new Classroom();
  },

  takeStep: (action: Action) => (classroom as Classroom).take(action),
};

export type Api = typeof api;

expose(api);
