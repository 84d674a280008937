/** Runs and times one process. */
import { spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { unlessMissing } from "../../support/cli/files.ts";

import { quoteWords, shellLineOf } from "../../support/cli/shell.ts";
import { type Usage, UsageMeter } from "./usage.ts";

const STDERR_LINES = 20;

export interface Invocation {
  argv: string[];
  cwd: string;
  env?: Record<string, string>;
  /** Paths. With none, stdin is empty and stdout is discarded. */
  stdin?: string;
  stdout?: string;
  /** Makes stdout, if it has no path, a pipe that is read and thrown away. */
  isDrained?: boolean;
  okStatus?: readonly number[];
  stderr: string;
  timeoutMs?: number;

  signal?: AbortSignal;
}

export type Measurement = { seconds: number } & Usage;

/** A run that failed, took too long, or gave a wrong result. */
export class RunFailure extends Error {}

/** The trimmed stdout of a command, or `undefined` if it is missing or fails. */
export function askProgram(argv: string[], cwd?: string): string | undefined {
  const output = unlessMissing(() =>
    new Deno.Command(argv[0], { args: argv.slice(1), cwd }).outputSync()
  );
  return output?.success ? new TextDecoder().decode(output.stdout).trim() : undefined;
}

export function tailOf(path: string): string {
  using file = unlessMissing(() => Deno.openSync(path));
  if (file === undefined) return "";
  const buffer = new Uint8Array(8192);
  file.seekSync(Math.max(0, file.statSync().size - buffer.length), Deno.SeekMode.Start);
  const text = new TextDecoder().decode(buffer.subarray(0, file.readSync(buffer) ?? 0));
  return text.trimEnd().split("\n").slice(-STDERR_LINES).join("\n");
}

/** A process group would be simpler, but making one triples the cost of starting a process. */
function killWithDescendants(pid: number): void {
  if (Deno.build.os === "windows") {
    return void askProgram(["taskkill", "/pid", `${pid}`, "/t", "/f"]);
  }
  const pairs = (askProgram(["ps", "-A", "-o", "pid=,ppid="]) ?? "").split("\n").map((line) =>
    line.trim().split(/\s+/).map(Number)
  );
  const doomed = [pid];
  for (const parent of doomed) {
    doomed.push(...pairs.filter((pair) => pair[1] === parent).map((pair) => pair[0]));
  }
  for (const each of doomed) unlessMissing(() => Deno.kill(each, "SIGKILL"));
}

/** Given the path of this very Deno, `spawn` would rewrite the arguments, and add `-A`. */
function unrecognised(program: string): string {
  return program === Deno.execPath() ? program.replace(/[\\/](?=[^\\/]*$)/, "$&.$&") : program;
}

/** Returns the wall-clock time of the whole process, or throws with the end of its stderr. */
export async function timeProcess(run: Invocation): Promise<Measurement> {
  const { argv, signal } = run;
  signal?.throwIfAborted();
  using cleanup = new DisposableStack();
  const open = (path: string | undefined, mode: string): number | "ignore" =>
    path === undefined ? "ignore" : cleanup.adopt(openSync(path, mode), closeSync);
  const stdout = run.stdout === undefined && run.isDrained
    ? "pipe" as const
    : open(run.stdout, "w");
  const stdio = [open(run.stdin, "r"), stdout, open(run.stderr, "w")];
  const options = { cwd: run.cwd, env: { ...Deno.env.toObject(), ...run.env }, stdio };
  let failure: string | undefined;
  const meter = cleanup.use(new UsageMeter());

  const program = unrecognised(argv[0]);
  // `cmd.exe` does not undo the quoting that other programs get.
  const cmdLine = Deno.build.os === "windows" ? shellLineOf(argv) : undefined;
  const began = performance.now();
  const child = cmdLine === undefined
    ? spawn(program, argv.slice(1), options)
    : spawn(program, [...argv.slice(1, -1), `"${cmdLine}"`], {
      ...options,
      windowsVerbatimArguments: true,
    });
  child.stdout?.resume();
  cleanup.defer(() => child.stdout?.destroy());
  const stop = (): void => void (child.pid && killWithDescendants(child.pid));
  signal?.addEventListener("abort", stop);
  cleanup.defer(() => signal?.removeEventListener("abort", stop));
  if (run.timeoutMs !== undefined) {
    const overrun = (): void => {
      failure = `took more than ${run.timeoutMs! / 1000} s`;
      stop();
    };
    cleanup.adopt(setTimeout(overrun, run.timeoutMs), clearTimeout);
  }
  if (child.pid !== undefined) meter.watch(child.pid);
  const ended = await new Promise<number>((resolve) => {
    child.on("error", (error: Error & { code?: string }) => {
      failure = `could not start: ${error.code === "ENOENT" ? "no such program" : error.message}`;
      resolve(0);
    });
    child.on("exit", (code, killer) => {
      resolve(performance.now());
      if (!(run.okStatus ?? [0]).includes(code!)) {
        failure ??= killer ? `was killed by ${killer}` : `ended with status ${code}`;
      }
    });
  });

  signal?.throwIfAborted();
  // Ctrl-C reaches the child too, and its death can be seen first.
  if (child.signalCode === "SIGINT") throw new DOMException("interrupted", "AbortError");
  if (failure === undefined) {
    return { seconds: Math.round((ended - began) * 1000) / 1e6, ...meter.read() };
  }
  const stderr = tailOf(run.stderr);
  throw new RunFailure(
    `${quoteWords(argv)} ${failure}${stderr && `; its stderr ends:\n${stderr}`}`,
  );
}
