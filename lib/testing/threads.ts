/** Runs test code on real threads, with no permission. */
import { Barrier, spawn } from "../../mod.ts";
import type { Handle } from "../core/handle.ts";
import { WorkerPool } from "../threads/pool/worker_pool.ts";

/** More than the cores of the machines that test this. */
export const THREADS = 8;

/** Runs `body`, which is sent as for `spawn`, on `count` threads that meet first, and returns their results. */
export function onThreads<Input, Result>(
  count: number,
  input: Input,
  body: (input: Input, thread: number) => Result,
): Promise<Awaited<Result>[]> {
  const barrier = new Barrier({ parties: count });
  return Promise.all(
    Array.from({ length: count }, (_, thread) =>
      spawn(
        (barrier, body, input, thread) => {
          barrier.waitSync();
          return body(input, thread);
        },
        barrier,
        body,
        input,
        thread,
      )),
  );
}

/** Runs `body` on a thread that is then terminated, with whatever it left waiting. */
export async function onDoomedThread<Input>(
  input: Input,
  body: (input: Input) => void,
): Promise<void> {
  const module = "data:text/javascript,export const call = (body, input) => void body(input)";
  await using pool = WorkerPool.of<{ call(body: unknown, input: Input): void }>(module, {
    threads: 1,
  });
  await pool.call.call(body, input);
}

/** The private state behind a handle, for tests that start near an edge. */
export function stateOf<State>(object: { handle: Handle<string> }): State {
  return object.handle.state as State;
}
