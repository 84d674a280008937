/** A running process's peak resident memory, where Linux tells it and Deno may read it. */
export function peakBytesOf(pid: number): number | undefined {
  try {
    return Number(/VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`))?.[1]) *
        1024 || undefined;
  } catch {
    return undefined;
  }
}
