import type { ComponentChildren } from "preact";
import { ending, isStuck, print, progress, start, storageFault } from "../engine/server.ts";
import { outcome } from "./dumps.ts";

function Notice({ isError = true, children }: { isError?: boolean; children: ComponentChildren }) {
  return (
    <div class={isError ? "notice error" : "notice"} role={isError ? "alert" : "status"}>
      {children}
    </div>
  );
}

function restart(): void {
  const text = storageFault.value
    ? "The server has started again."
    : "The server has started again with your data.";
  [0, 1].forEach((pane) => print(pane, { kind: "note", text }));
  start();
}

/** What the user should know of the server, whatever the view. */
export function Notices() {
  return (
    <div class="notices">
      {progress.value !== undefined && (
        <Notice isError={false}>
          <span>Loading the dump…</span>
          <progress value={progress.value} aria-label="Loading the dump" />
        </Notice>
      )}
      {isStuck.value && progress.value === undefined && (
        <Notice>
          <span>
            The server is busy with one command.{" "}
            {storageFault.value && "Stopping it loses what could not be stored."}
          </span>
          <button onClick={restart}>Stop it</button>
        </Notice>
      )}
      {ending.value && (
        <Notice>
          <span>There is no server: {ending.value}.</span>
          <button onClick={restart}>Start it</button>
        </Notice>
      )}
      {storageFault.value && (
        <Notice>
          <span>Changes will not survive a reload: {storageFault.value}. Download a dump to keep them.</span>
        </Notice>
      )}
      {outcome.value && (
        <Notice isError={outcome.value.isError}>
          <span>{outcome.value.text}</span>
          <button onClick={() => (outcome.value = undefined)}>Dismiss</button>
        </Notice>
      )}
    </div>
  );
}
