// Opening and downloading dumps.

import { signal } from "@preact/signals";
import { causeOf } from "russet/internal";
import { progress, server } from "../engine/server.ts";
import { counted } from "../units.ts";

/** How the last attempt at something ended. */
export const outcome = signal<{ text: string; isError: boolean }>();
/** The database that the key browser shows. */
export const database = signal(0);

export function complain(error: unknown): void {
  outcome.value = { text: causeOf(error), isError: true };
}

export async function openDump(file: File | undefined): Promise<void> {
  if (!file || !server.value || progress.value) return;
  [outcome.value, progress.value] = [undefined, Number.MIN_VALUE];
  try {
    const found = await server.value.importDump(file);
    const where = found.length > 1 ? `, in databases ${found.map((it) => it.database).join(", ")}` : "";
    outcome.value = {
      text: `Loaded ${counted(
        found.reduce((sum, it) => sum + it.keys, 0),
        "key",
      )} from ${file.name}${where}.`,
      isError: false,
    };
    [database.value, location.hash] = [found[0]?.database ?? 0, "keys"];
  } catch (error) {
    complain(`${file.name}: ${causeOf(error)}. Your data is as it was.`);
  }
  progress.value = undefined;
}

export async function downloadDump(): Promise<void> {
  const bytes = await server.value?.exportDump().catch(complain);
  if (!bytes) return;
  const link = Object.assign(document.createElement("a"), {
    href: URL.createObjectURL(new Blob([bytes])),
    download: "dump.rdb",
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
