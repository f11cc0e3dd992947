import { defineConfig } from "vite";

export default defineConfig({
  base: "./",
  worker: { format: "es" },
  build: { outDir: "../../target/dist/playground", emptyOutDir: true },
  preview: { host: "127.0.0.1" },
});
