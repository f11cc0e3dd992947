// The lessons. Each runs on a fresh server of its own.

import type { Action } from "../engine/classroom.ts";

export interface Lesson {
  title: string;
  summary: string;
  /** What to know, and what to run. A line that starts with `other>` goes to a second connection. */
  steps: [text: string, ...actions: (string | Action)[]][];
}

export const LESSONS: Lesson[] = [
  {
    title: "Data types",
    summary: "A key names one value, and each type of value has its own commands.",
    steps: [
      ["A string holds any bytes. If they are a number, it can count.", "SET visits 41", "INCR visits"],
      ["A hash is a record of fields.", "HSET apple colour russet stock 12", "HGETALL apple"],
      [
        "A list keeps its order, and is quick at both ends. That makes it a queue.",
        "RPUSH jobs pick wash pack",
        "LPOP jobs",
      ],
      [
        "A set holds each member once, and can be compared with others.",
        "SADD red apple cherry",
        "SADD round apple orange",
        "SINTER red round",
      ],
      [
        "A sorted set orders its members by score.",
        "ZADD sales 30 pear 75 apple 12 fig",
        "ZRANGE sales 0 1 REV WITHSCORES",
      ],
      [
        "A stream is a log, whose entries get their ids from the time.",
        "XADD events * sold apple",
        "XRANGE events - +",
      ],
    ],
  },
  {
    title: "Expiry and eviction",
    summary: "A key can leave by itself: when its time is up, or when memory is short.",
    steps: [
      ["Give a key a minute to live.", "SET token abc EX 60"],
      ["This server's clock moves only when you move it.", { wait: 45 }, "TTL token"],
      ["Once the minute is over, the key has gone.", { wait: 20 }, "GET token"],
      [
        "Now fill some 20 MB, and allow only 10. By default, writes are then refused.",
        "DEBUG POPULATE 20000 page 1000",
        "CONFIG SET maxmemory 10mb",
        "SET more data",
      ],
      [
        "A cache would sooner drop what was used longest ago.",
        "CONFIG SET maxmemory-policy allkeys-lru",
        "SET more data",
        "DBSIZE",
      ],
    ],
  },
  {
    title: "Transactions",
    summary: "Several commands can run as one, with no other client's in between.",
    steps: [
      [
        "After MULTI, commands wait in a queue. EXEC runs them all.",
        "MSET alice 100 bob 0",
        "MULTI",
        "DECRBY alice 30",
        "INCRBY bob 30",
        "EXEC",
      ],
      ["To decide by what you read, WATCH it first.", "WATCH alice", "GET alice"],
      ["Meanwhile, another client spends the money.", "other> SET alice 0"],
      [
        "So your transaction does nothing, and answers nil. A program would read again and retry.",
        "MULTI",
        "DECRBY alice 70",
        "EXEC",
        "GET alice",
      ],
    ],
  },
  {
    title: "Scripts",
    summary: "Lua runs inside the server, so it can read, decide and write in one step.",
    steps: [
      [
        "A script is given keys and other arguments. The number says how many are keys.",
        'EVAL "return {KEYS[1], ARGV[1] * 2}" 1 price 21',
      ],
      [
        "This one releases a lock only for its owner.",
        "SET lock ada",
        `EVAL "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end return 0" 1 lock bob`,
        `EVAL "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end return 0" 1 lock ada`,
      ],
      [
        "A function is a script with a name, which is saved with the data.",
        `FUNCTION LOAD "#!lua name=shop\\nredis.register_function('label', function(_, args) return cjson.encode({fruit = args[1]}) end)"`,
        "FCALL label 0 quince",
      ],
    ],
  },
  {
    title: "Persistence",
    summary: "Data lives in memory. Only what has reached a file survives a crash.",
    steps: [
      [
        "SAVE writes a dump: all the data at one moment. Then write one more key.",
        "SET early 1",
        "SAVE",
        "SET late 2",
      ],
      [
        "After a crash, the server loads the dump, and the later write is lost.",
        { crash: true },
        "MGET early late",
      ],
      [
        "The append-only log records each write as it happens. Turn it on, and keep it on in the configuration.",
        "CONFIG SET appendonly yes",
        "CONFIG REWRITE",
        "SET late 2",
      ],
      ["Now the crash loses nothing.", { crash: true }, "MGET early late"],
    ],
  },
  {
    title: "A module",
    summary: "A module adds commands. It is WebAssembly, so the server's own modules run here too.",
    steps: [
      ["Load the module for Bloom filters.", "MODULE LOAD bloom", "MODULE LIST"],
      [
        "A filter remembers a great many items in little room. This one is wrong once in a thousand.",
        "BF.RESERVE seen 0.001 100000",
        "BF.MADD seen apple pear",
        "MEMORY USAGE seen",
      ],
      ["A 0 means certainly not, and a 1 means very probably.", "BF.MEXISTS seen apple quince"],
      [
        "Another module keeps JSON documents, and changes them in place.",
        "MODULE LOAD json",
        `JSON.SET shop $ '{"stock":{"apple":3}}'`,
        "JSON.NUMINCRBY shop $.stock.apple 4",
        "JSON.GET shop",
      ],
    ],
  },
];
