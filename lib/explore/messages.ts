/** What the calling thread and the explored threads post to each other. */
import type { Serialised } from "../send/values/placeholders.ts";
import type { Frame } from "../debug/frames.ts";
import type { ThreadState } from "../debug/deadlock/state.ts";
import type { Parcel } from "./parcel.ts";
import type { ScheduleMemory } from "./scheduler.ts";

/**
 * Which plain accesses are seen: none; those of the user's arrays, which are logged; or those of all shared
 * memory, Skein's too, each of which is a step.
 */
export type Watching = "nothing" | "users' arrays" | "everything";

export interface StartMessage {
  readonly memory: ScheduleMemory;
  readonly thread: number;
  /** What `setup` returned, and then the threads' functions. */
  readonly start: Parcel;
  readonly watching: Watching;
  readonly mainModule: string | undefined;
}

/** A function for a new thread, or its outcome for the thread that started it. */
export interface Mail {
  readonly to: number;
  readonly from: number;
  readonly parcel: Parcel;
  readonly isError?: boolean;
}

export interface TraceStep {
  readonly index: number;
  readonly thread: number;
  readonly text: string;
  /** Whether it is one of the thread's sleeping, waking and ending, and not a step of a call. */
  readonly isStatus: boolean;
  /** The user's line that it comes from. */
  readonly frame: Frame | undefined;
  /** The Skein object whose memory it touches. */
  readonly owner: string | undefined;
  /** For a plain access: its event, and how to name a byte of it as an index. */
  readonly access?: { event: number; byteOffset: number; elementBytes: number; type: string };
}

export type WorkerMessage =
  | { isReady: true }
  | { step: TraceStep }
  | { thrown: Serialised; thread: number }
  | { refusal: string }
  | { mail: Mail }
  | { state: ThreadState; thread: number };
