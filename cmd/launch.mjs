#!/usr/bin/env node
/** The `skein` command of the npm package. Node.js runs this, and it starts the Deno that npm installed with it. */
import { spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

/** The same as in `support/host.ts`, which is Deno's alone. */
const INGEST_V8_FLAGS =
  "--v8-flags=--max-semi-space-size=4,--heap-growing-percent=20,--no-allocation-site-pretenuring";

/** @returns {string[]} */
function denoCommand() {
  let manifest;
  try {
    manifest = createRequire(import.meta.url).resolve("deno/package.json");
  } catch {
    // Installed with --omit=optional, by someone who has a Deno of their own.
    return ["deno"];
  }
  const binary = join(dirname(manifest), process.platform === "win32" ? "deno.exe" : "deno");
  if (existsSync(binary)) return [binary];
  // With install scripts turned off, the package's own launcher finds the binary.
  return [
    process.execPath,
    join(dirname(manifest), JSON.parse(readFileSync(manifest, "utf8")).bin.deno),
  ];
}

const args = process.argv.slice(2);
const [program, ...before] = denoCommand();
const flags = [
  "--allow-all",
  "--node-modules-dir=manual",
  "--no-lock",
  ...args[0] === "ingest" ? [INGEST_V8_FLAGS] : [],
];
const script = fileURLToPath(new URL("./skein.js", import.meta.url));
const child = spawn(program, [...before, "run", ...flags, script, ...args], { stdio: "inherit" });

// A terminal sends Ctrl-C to both processes, so passing that on would make two of it.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  process.on(signal, () => (signal !== "SIGINT" || !process.stderr.isTTY) && child.kill(signal));
}
child.on("error", ({ message }) => {
  console.error(
    `skein: cannot start Deno: ${message}; put deno on the PATH, or install the package again`,
  );
  process.exit(1);
});
child.on("exit", (code, signal) => {
  if (signal === null) process.exit(code);
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
});
