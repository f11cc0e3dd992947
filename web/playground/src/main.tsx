import { render } from "preact";
import { App } from "./shell/App.tsx";
import { start } from "./engine/server.ts";
import "./shell/shell.css";

start();
render(<App />, document.body);
