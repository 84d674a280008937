/** The wait for an entry's lock, which can be cancelled, and which a deadlock report shows. */
import { newSubject, Subject } from "../../core/subject.ts";
import { checkCancelled } from "../../core/task.ts";
import { BlockedCall, maxSleepMs } from "../../core/waiting/pending.ts";
import { UNLIMITED } from "../../core/waiting/wait_options.ts";
import { waitForLock } from "../../core/waiting/word_lock.ts";

/** The object to which the locks in a buffer belong, for reports. */
export const lockOwners: WeakMap<ArrayBufferLike, Subject> = new WeakMap();

/** For a lock under which users' code may run, so that the wait may be long. */
export function lockUnlessCancelled(words: Int32Array, index: number): void {
  if (waitForLock(words, index, 0)) return;
  const { identity } = lockOwners.get(words.buffer) ?? newSubject("SharedMap");
  const key = new Subject({ ...identity, id: `${identity.id}:${index}` });
  key.isShared = true;
  key.lock = { holder: () => words[index] >>> 1, readers: () => 0 };
  const call = new BlockedCall("a call for a key that is being updated", [key], UNLIMITED);
  const began = performance.now();
  try {
    while (
      !waitForLock(words, index, Math.min(maxSleepMs(performance.now() - began), call.tick()))
    ) {
      checkCancelled();
    }
  } finally {
    call.end();
  }
}
