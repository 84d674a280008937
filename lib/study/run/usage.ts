/** The CPU time and the peak memory of a child process, with its descendants, and what else used the CPUs meanwhile. */
import { peakBytesOf } from "../../support/cli/memory.ts";

import type { Run } from "../table.ts";

export type Usage = Pick<
  Run,
  "cpuSeconds" | "otherCpuSeconds" | "runnerCpuSeconds" | "cpus" | "peakBytes"
>;

const LIBC: Record<string, string> = { linux: "libc.so.6", darwin: "libSystem.B.dylib" };
const RUSAGE_CHILDREN = -1;
const TICKS_A_SECOND = 100;
const MEMORY_POLL_MS = 5;
/** Each thread has its own list of children. Reading all at every poll would take a core from a program with many. */
const POLLS_A_FULL_LOOK = 8;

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

function ownCpuSeconds(): number {
  const { user, system } = globalThis.process.cpuUsage();
  return (user + system) / 1e6;
}

/** The numbers of the CPUs that this process may run on. */
function allowedCpus(): number[] {
  const list = /^Cpus_allowed_list:\s*(\S+)/m.exec(readProc("self/status") ?? "")?.[1].split(",") ??
    [];
  return list.flatMap((range) => {
    const [from, to = from] = range.split("-").map(Number);
    return Array.from({ length: to - from + 1 }, (_, i) => from + i);
  });
}

/** For each of those that are online: how long it has been busy, or taken away by a hypervisor. */
function busySeconds(): number[] {
  const allowed = new Set(allowedCpus());
  return [...(readProc("stat") ?? "").matchAll(/^cpu(\d+) +(.*)/gm)].flatMap(([, cpu, fields]) => {
    const [user, nice, system, _idle, _waiting, irq, softIrq, stolen = 0] = fields.split(" ").map(
      Number,
    );
    return allowed.has(Number(cpu))
      ? (user + nice + system + irq + softIrq + stolen) / TICKS_A_SECOND
      : [];
  });
}

const sum = (values: number[]): number => values.reduce((total, each) => total + each, 0);
const rounded = (seconds: number): number => Math.round(seconds * 1e6) / 1e6;

function threadIdsOf(pid: number): string[] {
  try {
    return [...Deno.readDirSync(`/proc/${pid}/task`)].map(({ name }) => name);
  } catch {
    return [];
  }
}

/** The processes that its main thread has started, or with `ofEveryThread`, that any has. */
export function childrenOf(pid: number, ofEveryThread: boolean): number[] {
  return (ofEveryThread ? threadIdsOf(pid) : [pid]).flatMap((thread) =>
    readProc(`${pid}/task/${thread}/children`)?.match(/\d+/g)?.map(Number) ?? []
  );
}

function peakBytesOfTree(pid: number, ofEveryThread: boolean): number {
  return childrenOf(pid, ofEveryThread).reduce(
    (sum, child) => sum + peakBytesOfTree(child, ofEveryThread),
    peakBytesOf(pid) ?? 0,
  );
}

/**
 * Make this just before the process starts, while no other child runs. Memory is polled: the system's own figure
 * for a child is never below the size of the parent that started it.
 */
export class UsageMeter implements Disposable {
  readonly #cpuBefore = childrenCpuSeconds();
  readonly #busyBefore = sum(busySeconds());
  readonly #ownBefore = ownCpuSeconds();
  #peakBytes = 0;
  #timer: ReturnType<typeof setInterval> | undefined;

  watch(pid: number): void {
    let polls = 0;
    const poll = (): void => {
      const bytes = peakBytesOfTree(pid, ++polls % POLLS_A_FULL_LOOK === 0);
      this.#peakBytes = Math.max(this.#peakBytes, bytes);
    };
    poll();
    this.#timer = setInterval(poll, MEMORY_POLL_MS);
  }

  /** After the process has ended. What the system does not tell is left out. */
  read(): Usage {
    const cpuSeconds = rounded(childrenCpuSeconds() - this.#cpuBefore);
    const [runnerCpuSeconds, busy] = [rounded(ownCpuSeconds() - this.#ownBefore), busySeconds()];
    // The system counts in ticks, so this can be a little below 0. Cutting that off would bias the sum.
    const otherCpuSeconds = rounded(sum(busy) - this.#busyBefore - cpuSeconds - runnerCpuSeconds);
    return {
      ...busy.length > 0 && cpuSeconds >= 0 && { otherCpuSeconds, cpus: busy.length },
      runnerCpuSeconds,
      cpuSeconds: cpuSeconds >= 0 ? cpuSeconds : undefined,
      peakBytes: this.#peakBytes || undefined,
    };
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
  }
}
