import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { TimeoutError } from "../../core/errors.ts";
import { sharedWords } from "../../core/memory.ts";
import { CLAIM_TICKET, LAST_TICKET, PERMITS_WAKE } from "../../core/waiting/permits.ts";
import { finish, ROOT, startDeno, systemTest, test } from "../../testing/harness.ts";
import { onDoomedThread, onThreads, stateOf, THREADS } from "../../testing/threads.ts";
import { Mutex } from "./mutex.ts";
import { RwLock } from "./rw_lock.ts";
import { Semaphore } from "./semaphore.ts";

const LOCKS = {
  Mutex: () => new Mutex(),
  RwLock: () => new RwLock(),
  Semaphore: () => new Semaphore({ permits: 3 }),
};

/** The most weight that was ever inside, where the lock should admit 3. Odd threads are async. */
async function maxInside(lock: Mutex | RwLock | Semaphore, broken = false) {
  const input = {
    handle: lock.handle as never,
    kind: lock.handle.kind,
    words: sharedWords(2),
    broken,
  };
  const seen = await onThreads(THREADS, input, async ({ handle, kind, words, broken }, thread) => {
    const lock = { Mutex, RwLock, Semaphore }[kind].from(handle);
    const suffix = thread % 2 ? "" : "Sync";
    let most = 0;
    for (let i = 0; i < 400; i++) {
      const weight = kind === "Semaphore" ? 1 + i % 3 : kind === "RwLock" && i % 3 ? 0.25 : 3;
      const name = {
        Mutex: "lock",
        RwLock: weight < 1 ? "readLock" : "writeLock",
        Semaphore: "acquire",
      }[kind];
      const args = kind === "Semaphore" ? [weight] : [];
      using guard = await Reflect.get(lock, name + suffix).apply(lock, args);
      if (broken) guard.release();
      most = Math.max(most, Atomics.add(words, 0, 4 * weight) / 4 + weight);
      if (i % 8 === 0) Atomics.wait(words, 1, 0, 0.1);
      Atomics.sub(words, 0, 4 * weight);
    }
    return most;
  });
  return Math.max(...seen);
}

for (const [name, make] of Object.entries(LOCKS)) {
  test(`${name} excludes blocking and async callers, while its counters wrap`, async () => {
    const lock = make();
    const state = stateOf<Int32Array & { words?: Int32Array }>(lock);
    (state.words ?? state)[LAST_TICKET] = name === "Mutex" ? -50 : 2 ** 31 - 50;
    (state.words ?? state)[PERMITS_WAKE] = name === "Mutex" ? 2 ** 31 - 50 : -50;
    assert.equal(await maxInside(lock), 3);
  });
}

test("the exclusion check fails on a lock that lets go early", async () => {
  assert.ok(await maxInside(new Mutex(), true) > 3);
});

test("overlapping readers, busy writers and small requests starve nobody", async () => {
  const lock = new RwLock();
  const semaphore = new Semaphore({ permits: 4 });
  const stop = sharedWords(2);
  const input = { lock: lock.handle, semaphore: semaphore.handle, stop };
  const rounds = await onThreads(THREADS, input, (input, thread) => {
    const lock = RwLock.from(input.lock);
    const semaphore = Semaphore.from(input.semaphore);
    const takes = [
      () => lock.readLockSync(),
      () => lock.writeLockSync(),
      () => semaphore.acquireSync(1),
    ];
    let round = 0;
    for (; thread === 0 && round < 20; round++) {
      lock.writeLockSync().release();
      lock.readLockSync().release();
      semaphore.acquireSync(4).release();
    }
    if (thread === 0) Atomics.store(input.stop, 0, 1);
    while (Atomics.load(input.stop, 0) === 0) {
      using _guard = takes[[0, 0, 0, 1, 2, 2, 2][thread - 1]]();
      Atomics.wait(input.stop, 1, 0, 1);
    }
    return round;
  });
  assert.equal(rounds[0], 20);
});

test("an aborted or timed-out wait takes nothing, and leaves no listener or claim", async () => {
  const semaphore = new Semaphore({ permits: 2 });
  const held = semaphore.acquireSync();
  const [first, second] = [new AbortController(), new AbortController()];
  const large = semaphore.acquire(2, { signal: first.signal });
  const small = semaphore.acquire(1, { signal: second.signal });
  assert.equal(semaphore.tryAcquire(), undefined);
  first.abort("enough");
  await assert.rejects(large, (reason) => reason === "enough");
  (await small).release();
  assert.throws(() => semaphore.acquireSync(2, { timeoutMs: 5 }), TimeoutError);
  held.release();
  assert.ok(semaphore.tryAcquire(2));
  assert.deepEqual([first, second].flatMap(({ signal }) => getEventListeners(signal, "abort")), []);
});

test("a terminated waiter does not keep the lock from the others", async () => {
  const mutex = new Mutex();
  const held = mutex.lockSync();
  await onDoomedThread(mutex.handle, (handle) => void Mutex.from(handle).lock());
  assert.notEqual(stateOf<Int32Array>(mutex)[CLAIM_TICKET], 0);
  const next = mutex.lock();
  held.release();
  await next;
  assert.ok(mutex.locked);
});

test("misuse throws, and leaves the state whole", () => {
  const mutex = new Mutex();
  const lock = new RwLock();
  const semaphore = new Semaphore({ permits: 2 });
  assert.throws(() => mutex.unlock(), /not locked/);
  assert.throws(() => lock.readUnlock(), /no reader/);
  assert.throws(() => lock.writeUnlock(), /no writer/);
  assert.throws(() => semaphore.release(), /fewer permits/);
  assert.throws(() => semaphore.tryAcquire(3), /count must be an integer from 1 to 2, but is 3/);
  assert.throws(
    () => Mutex.from(lock.handle as never),
    /handle of a Mutex, but got that of a RwLock/,
  );
  assert.throws(() => mutex.lockSync({ timeoutMs: -1 }), /timeoutMs/);
  assert.ok(mutex.tryLock() && lock.tryWriteLock() && semaphore.tryAcquire(2));
  assert.ok(!mutex.tryLock() && !lock.tryReadLock() && !semaphore.tryAcquire());
});

systemTest("a pending wait keeps the process alive, and a finished one does not", async () => {
  const program = `import { Mutex } from ${JSON.stringify(`file://${ROOT}/mod.ts`)};
    const mutex = new Mutex();
    const held = mutex.lockSync();
    Deno.unrefTimer(setTimeout(() => held.release(), 100));
    await mutex.lock();
    console.log("locked");`;
  const wanted = { code: 0, stdout: "locked\n", stderr: "" };
  assert.deepEqual(await finish(startDeno(["eval", program])), wanted);
});
