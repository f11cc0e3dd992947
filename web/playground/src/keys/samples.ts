// Data to look at.

import type { Word } from "russet";

const FRUIT = ["apple", "pear", "quince", "medlar", "damson", "plum", "cherry", "fig"];

export const SAMPLES: Word[][] = [
  ...FRUIT.flatMap((name, index): Word[][] => [
    [
      "HSET",
      `product:${name}`,
      "name",
      name,
      "price",
      (0.4 + index / 4).toFixed(2),
      "stock",
      40 + 17 * index,
    ],
    ["ZADD", "ranking:sales", (index * 37) % 101, name],
    ["SADD", `tag:${index < 4 ? "pome" : "stone"}`, name],
    ["RPUSH", "queue:orders", `${index + 1} kg of ${name}`],
    ["XADD", "events:shop", "*", "sold", name, "kg", index + 1],
    ["SET", `session:${(0x5f3a + index * 7919).toString(16)}`, `basket=${name}`, "EX", 45 + 90 * index],
    [
      "SET",
      `cache:page:${name}`,
      `<h1>${name}</h1>${"<p>In season.</p>".repeat(4 + 3 * index)}`,
      "EX",
      3_600,
    ],
  ]),
  ["SET", "motd", "Fresh fruit every day 🍎"],
  ["SETBIT", "visits:today", 42, 1],
];

/** `DEBUG POPULATE` does not write to the log, so that is made anew. */
export const MILLION: Word[][] = [["DEBUG", "POPULATE", 1_000_000, "item"], ["BGREWRITEAOF"]];
