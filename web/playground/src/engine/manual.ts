// What the engine's command table says of each command.

import type { Reply } from "russet";
import { Connection, type Host } from "russet/internal";

export interface Manual {
  /** In capitals, with a space before a subcommand. */
  name: string;
  summary: string;
  /** The syntax of each argument. */
  arguments: string[];
  /** The keywords among them. */
  tokens: string[];
}

function fields(reply: Reply | undefined): Map<string, Reply> {
  const items = (reply ?? []) as Reply[];
  return new Map(
    items.flatMap((name, index) => (index % 2 === 0 ? [[name as string, items[index + 1] as Reply]] : [])),
  );
}

function syntaxOf(reply: Reply, tokens: Set<string>): string {
  const argument = fields(reply);
  const [type, token, flags] = [
    argument.get("type"),
    argument.get("token") as string | undefined,
    (argument.get("flags") ?? []) as string[],
  ];
  const parts = ((argument.get("arguments") ?? []) as Reply[]).map((part) => syntaxOf(part, tokens));
  const isOptional = flags.includes("optional");
  let value =
    parts.join(type === "oneof" ? " | " : " ") ||
    (type === "pure-token" ? "" : (argument.get("name") as string));
  if (type === "oneof" && (!isOptional || token)) value = `<${value}>`;
  if (flags.includes("multiple")) value = `${value} [${value} ...]`;
  if (token) tokens.add(token);
  const text = [token, value].filter(Boolean).join(" ");
  return isOptional ? `[${text}]` : text;
}

function manualsOf(reply: Reply | undefined): Manual[] {
  return [...fields(reply)].flatMap(([name, page]) => {
    const [facts, tokens] = [fields(page), new Set<string>()];
    const syntax = ((facts.get("arguments") ?? []) as Reply[]).map((argument) => syntaxOf(argument, tokens));
    const own = {
      name: name.toUpperCase().replace("|", " "),
      summary: facts.get("summary") as string,
      arguments: syntax,
      tokens: [...tokens],
    };
    return [own, ...manualsOf(facts.get("subcommands"))];
  });
}

export async function readManuals(host: Host): Promise<Manual[]> {
  const connection = new Connection(host);
  const pages = await connection.call("COMMAND", "DOCS").finally(() => connection.close());
  return manualsOf(pages).sort((one, other) => (one.name < other.name ? -1 : 1));
}
