/** The identity of a shared object, by which waits, reports and traces name it. */
import { checkOptions, throwTypeError } from "../support/check.ts";
import { uniqueId } from "./thread.ts";

/** The option that every shared object takes. */
export interface NameOption {
  /** What deadlock reports, thread dumps, traces and `explore` call the object. */
  name?: string;
}

/** The same in every thread. */
export interface Identity {
  readonly kind: string;
  readonly id: string;
  readonly name: string | undefined;
}

/** What a lock can say of its holders. */
export interface LockView {
  /** The id of the thread that holds it alone, or 0. */
  holder(): number;
  /** How many read locks are held, in all threads. */
  readers(): number;
  /** The holder's `lockSerial` when it took the lock. */
  serial?(): number;
  /** Whether one thread has ever released what another took. Then no holder is sure to be the one to let go. */
  isHandedOver?(): boolean;
  /** Whether a caller in any thread may be waiting for it. */
  isWanted?(): boolean;
}

/** An identity, with what one thread knows of the object. */
export class Subject {
  /** Whether another thread may have the object. */
  isShared = false;
  lock: LockView | undefined = undefined;
  /** This thread's read locks. */
  reads = 0;
  lastReadSerial = 0;
  /** Whether it is in `waits.takenLocks`. */
  isListed = false;
  /** How many async calls of this thread wait on it, and the serial number of the first of that run. */
  waiting = 0;
  waitingSince = 0;

  constructor(readonly identity: Identity) {}
}

export function newSubject(kind: string, name?: unknown): Subject {
  if (name !== undefined && typeof name !== "string") throwTypeError("name", "a string", name);
  return new Subject({ kind, id: uniqueId(), name });
}

/** For an object whose only option is its name. */
export function checkNameOption(options: unknown): void {
  if (options !== undefined) checkOptions(options, ["name"]);
}

/** As in `Mutex "accounts"`. */
export function describeIdentity({ kind, name }: Identity): string {
  return name === undefined ? kind : `${kind} ${JSON.stringify(name)}`;
}
