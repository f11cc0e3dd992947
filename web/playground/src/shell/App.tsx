import { effect, signal } from "@preact/signals";
import { useRef } from "preact/hooks";
import { Consoles } from "../console/Consoles.tsx";
import { server } from "../engine/server.ts";
import { Keys } from "../keys/Keys.tsx";
import { Lab } from "../lab/Lab.tsx";
import { Lessons } from "../lessons/Lessons.tsx";
import { downloadDump, openDump } from "./dumps.ts";
import { Notices } from "./Notices.tsx";
import { recall, remember } from "./preferences.ts";

const VIEWS = ["Console", "Keys", "Lessons", "Lab"] as const;

const viewInAddress = () => VIEWS.find((name) => `#${name.toLowerCase()}` === location.hash) ?? "Console";
const view = signal(viewInAddress());
const isDark = signal(recall("dark", matchMedia("(prefers-color-scheme: dark)").matches));
const isDropping = signal(false);

addEventListener("hashchange", () => (view.value = viewInAddress()));
effect(() => void (document.documentElement.style.colorScheme = isDark.value ? "dark" : "light"));

function drag(event: DragEvent): void {
  if (!event.dataTransfer?.types.includes("Files")) return;
  event.preventDefault();
  isDropping.value = event.type === "dragover";
  if (event.type === "drop") void openDump(event.dataTransfer.files[0]);
}

function Header() {
  const picker = useRef<HTMLInputElement>(null);
  const pick = (input: HTMLInputElement) => void openDump(input.files?.[0]).finally(() => (input.value = ""));
  return (
    <header class="top">
      <h1>
        <img src="icon.svg" alt="" />
        Russet
      </h1>
      <nav aria-label="Views">
        {VIEWS.map((name) => (
          <a
            key={name}
            href={`#${name.toLowerCase()}`}
            aria-current={view.value === name ? "page" : undefined}
          >
            {name}
          </a>
        ))}
      </nav>
      <div class="row">
        <input ref={picker} type="file" hidden onChange={(event) => pick(event.currentTarget)} />
        <button disabled={!server.value} onClick={() => picker.current?.click()}>
          Open<span class="wide"> a dump</span>
        </button>
        <button disabled={!server.value} onClick={() => void downloadDump()}>
          Download
        </button>
        <button
          aria-label="Dark theme"
          aria-pressed={isDark.value}
          class="theme"
          onClick={() => remember("dark", (isDark.value = !isDark.value))}
        />
      </div>
    </header>
  );
}

function View() {
  const remote = server.value;
  if (view.value === "Lab") return <Lab />;
  if (!remote) return <p class="empty">Starting the server…</p>;
  if (view.value === "Keys") return <Keys server={remote} />;
  return view.value === "Lessons" ? <Lessons server={remote} /> : <Consoles server={remote} />;
}

export function App() {
  return (
    <div class="app" onDragOver={drag} onDragLeave={drag} onDrop={drag}>
      <Header />
      <Notices />
      <main>
        <View />
      </main>
      {isDropping.value && <div class="drop">Drop a dump.rdb to replace the data with it</div>}
    </div>
  );
}
