/** What the library asks of `explore`, in a thread that it runs. */
import type { PendingCall } from "./waiting/pending.ts";

export interface Explorer {
  /** The call that blocks the thread, if one does. */
  blocked: PendingCall | undefined;
  /** Whether this schedule is run for its report. */
  readonly isTraced: boolean;
  /** A number below `count`. Each is tried. */
  choose(count: number): number;
  /** Runs `look` with no point of choice in it. It must only read. */
  peek<T>(look: () => T): T;
  /** May let `ms` pass now, at the cost of a preemption. Returns whether it did. */
  mayPass(ms: number): boolean;
  /** Says that a buffer is Skein's own, whose plain accesses are no races of the user's. */
  noteOwn(buffer: SharedArrayBuffer): void;
  /** The real array behind one that is watched, or else the value itself. */
  unwrap(value: unknown): unknown;
  /** Runs a job of `spawn`, or a loop, on further explored threads. */
  startJob(job: never): Promise<unknown>;
  runLoop(loop: never): Promise<void> | undefined;
  /** Ends the exploration with an error that is no finding. */
  refuse(what: string): never;
}
