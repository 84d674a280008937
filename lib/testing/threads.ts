/** Runs test code on real threads, with no permission. */
import type { Handle } from "../sync/handle.ts";
import { type Module, sourceOf } from "../thread/source.ts";
import { spawnThread, type Thread } from "../thread/spawn.ts";

/** More than the cores of the machines that test this. */
export const THREADS = 8;

/**
 * Starts `count` threads that meet, and then run `body`. It may use the exports of `modules`, and
 * nothing else from outside itself.
 */
export function startThreads<Input, Result>(
  modules: readonly Module[],
  count: number,
  input: Input,
  body: (input: Input, thread: number) => Result,
): Thread<Awaited<Result>>[] {
  const source = `${sourceOf(modules)}
function meetAndRun({ input, thread, absent }) {
  Atomics.sub(absent, 0, 1);
  Atomics.notify(absent, 0);
  for (let left; (left = Atomics.load(absent, 0)) > 0;) Atomics.wait(absent, 0, left);
  return (${body})(input, thread);
}`;
  const absent = new Int32Array(new SharedArrayBuffer(4)).fill(count);
  return Array.from(
    { length: count },
    (_, thread) => spawnThread(source, "meetAndRun", { input, thread, absent }),
  );
}

/** As `startThreads`, giving each thread's result. */
export function onThreads<Input, Result>(
  ...args: Parameters<typeof startThreads<Input, Result>>
): Promise<Awaited<Result>[]> {
  return Promise.all(startThreads(...args).map((thread) => thread.result));
}

/** The private state behind a handle, for tests that start near an edge. */
export function stateOf<State>(object: { handle: Handle<string> }): State {
  return object.handle.state as State;
}
