/** The CPU time and the peak memory of a child process, with its descendants. */
import { peakBytesOf } from "../../support/cli/memory.ts";

const LIBC: Record<string, string> = { linux: "libc.so.6", darwin: "libSystem.B.dylib" };
const RUSAGE_CHILDREN = -1;
const TICKS_A_SECOND = 100;
const MEMORY_POLL_MS = 5;

let getrusage: ((who: number, usage: BigInt64Array<ArrayBuffer>) => number) | null | undefined;

function loadGetrusage(): typeof getrusage {
  try {
    if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return null;
    const symbols = { getrusage: { parameters: ["i32", "buffer"], result: "i32" } } as const;
    return Deno.dlopen(LIBC[Deno.build.os], symbols).symbols.getrusage;
  } catch {
    return null;
  }
}

function readProc(path: string): string | undefined {
  try {
    return Deno.readTextFileSync(`/proc/${path}`);
  } catch {
    return undefined;
  }
}

/** Of all children that have ended. Where the C library cannot be called, it is in hundredths of a second. */
function childrenCpuSeconds(): number {
  if (getrusage === undefined) getrusage = loadGetrusage();
  const usage = new BigInt64Array(18);
  if (getrusage?.(RUSAGE_CHILDREN, usage) === 0) {
    // On macOS the microseconds have only 32 bits.
    const microseconds = BigInt.asIntN(32, usage[1]) + BigInt.asIntN(32, usage[3]);
    return Number(usage[0] + usage[2]) + Number(microseconds) / 1e6;
  }
  const fields = readProc("self/stat")?.replace(/^.*\) /s, "").split(" ");
  return (Number(fields?.[13]) + Number(fields?.[14])) / TICKS_A_SECOND;
}

function peakBytesOfTree(pid: number): number {
  const children = readProc(`${pid}/task/${pid}/children`)?.match(/\d+/g) ?? [];
  return children.reduce(
    (sum, child) => sum + peakBytesOfTree(Number(child)),
    peakBytesOf(pid) ?? 0,
  );
}

/**
 * Make this just before the process starts, while no other child runs. Memory is polled: the system's own figure
 * for a child is never below the size of the parent that started it.
 */
export class UsageMeter implements Disposable {
  readonly #cpuBefore = childrenCpuSeconds();
  #peakBytes = 0;
  #timer: ReturnType<typeof setInterval> | undefined;

  watch(pid: number): void {
    const poll = (): void =>
      void (this.#peakBytes = Math.max(this.#peakBytes, peakBytesOfTree(pid)));
    poll();
    this.#timer = setInterval(poll, MEMORY_POLL_MS);
  }

  /** After the process has ended. What the system does not tell is left out. */
  read(): { cpuSeconds?: number; peakBytes?: number } {
    const cpuSeconds = Math.round((childrenCpuSeconds() - this.#cpuBefore) * 1e6) / 1e6;
    return {
      cpuSeconds: cpuSeconds >= 0 ? cpuSeconds : undefined,
      peakBytes: this.#peakBytes || undefined,
    };
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
  }
}
