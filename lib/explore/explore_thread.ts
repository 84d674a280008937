/** The script of an explored thread. It holds all of the library, and the pool's transport, to explore that too. */
import "../../mod.ts";
import { seededRandom } from "../cli/random.ts";
import { CloneWriter } from "../codec/clone_writer.ts";
import { context } from "../core/context.ts";
import { Blocked, EventCount } from "../core/wait.ts";
import type { Port } from "../thread/link.ts";
import { Claims } from "../thread/protocol.ts";
import { RingReader, RingWriter } from "../thread/record_ring.ts";
import type { AnyFunction } from "../thread/functions/call_site.ts";
import { deserialise, loadModules } from "../thread/values/deserialise.ts";
import { serialiseThrown } from "../thread/values/serialise.ts";
import { WriteGuard } from "../thread/values/write_guard.ts";
import * as schedule from "./scheduler.ts";
import type { StartMessage, WorkerMessage } from "./thread_group.ts";
import { installVirtualClock } from "./virtual_clock.ts";
import { DISMISSED, VirtualThread } from "./virtual_thread.ts";

const RESULT_LIMITS = { maxBytes: schedule.RESULT_BYTES, maxDepth: 100, exact: false };

/** The innermost line of a user's function on the stack, and the call of Skein's that it made. */
function whereIn(url: string): { line?: number; call?: string } {
  const frames = new Error().stack!.split("\n");
  const index = frames.findIndex((frame) => frame.includes(url));
  if (index < 0) return {};
  const call = /at (?:async )?(?:get )?([A-Z]\w*\.\w+|\w*[sS]elect\w*) .*skein-thread/.exec(
    frames[index - 1],
  )?.[1];
  // The method alone, since the script's classes have minified names.
  return {
    line: Number(/:(\d+):\d+\)?$/.exec(frames[index])?.[1]),
    call: call?.startsWith("Atomics") ? undefined : call?.split(".").at(-1),
  };
}

function saveResult({ memory, thread }: StartMessage, result: unknown): void {
  const writer = CloneWriter.write(result, RESULT_LIMITS);
  if (writer === undefined) {
    throw new TypeError("an explored thread must return plain data of at most 64 KiB");
  }
  memory.results.set(writer.bytes.subarray(0, writer.length), thread * schedule.RESULT_BYTES);
  writer.release();
}

async function takePart(order: StartMessage, post: (report: WorkerMessage) => void): Promise<void> {
  const { memory, thread, url } = order;
  const { counters } = memory;
  await loadModules(order.start.shared);
  const scheduler = new schedule.Scheduler(memory);
  const virtual = new VirtualThread(thread, scheduler);
  let random = seededRandom(0);
  let strays: unknown[] = [];
  using world = installVirtualClock(virtual.now, () => random());
  virtual.install(world);
  const onStray = (event: PromiseRejectionEvent): void => {
    event.preventDefault();
    strays.push(event.reason);
  };
  globalThis.addEventListener("unhandledrejection", onStray);
  const trace = (step: string): void => {
    post({ step: { index: counters[schedule.TRACE_LINES]++, thread, step, ...whereIn(url) } });
  };
  post({ isReady: true });
  while (scheduler.awaitBaton(thread)) {
    // Each schedule starts from nothing that an earlier one left in this thread.
    const { shared, buffers } = structuredClone(order.start);
    Object.assign(context, { id: thread + 1, clockOffsetMs: 0, hub: undefined });
    context.onAbandon.clear();
    [random, strays] = [seededRandom(thread + 1), []];
    virtual.buffers = new Map(buffers.map((buffer, i) => [buffer, i]));
    virtual.trace = counters[schedule.IS_TRACED] ? trace : undefined;
    try {
      const guard = new WriteGuard();
      const body = (): unknown => {
        const [value, ...functions] = deserialise(shared, { guard }) as [unknown, ...AnyFunction[]];
        return functions[thread](value, thread);
      };
      saveResult(order, await virtual.run(body));
      guard.check();
      if (strays.length > 0) throw strays[0];
      virtual.trace?.("ends");
      memory.status[thread] = schedule.DONE;
      scheduler.pass(scheduler.choose(thread, "goes on"));
    } catch (error) {
      if (error === DISMISSED || counters[schedule.ENDING] !== schedule.UNDER_WAY) return;
      post({ thrown: serialiseThrown(error), thread });
      scheduler.pass(scheduler.end(schedule.THREW));
    }
  }
  globalThis.removeEventListener("unhandledrejection", onStray);
}

export function main(_input: unknown, port: Port): void {
  Error.stackTraceLimit = 64;
  Reflect.set(globalThis, Symbol.for("skein.transport"), {
    Blocked,
    Claims,
    RingReader,
    RingWriter,
    EventCount,
  });
  port.listen((order) => takePart(order as StartMessage, port.post), () => {});
}
