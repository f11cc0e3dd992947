export type { Connection, ConnectionEvents, Message } from "./connection.ts";
export type { ModuleSource, Options } from "./options.ts";
export { type BinaryReply, type Reply, ReplyError } from "./reply.ts";
export type { Word } from "./resp.ts";
export { type OnProgress, Russet } from "./russet.ts";
