/** Reads a queue for a pipeline, a batcher or `batch`: see `stream/leases.ts`. */
import { beginAsyncWait } from "../../core/waiting/wait_options.ts";
import { LULL, setLease } from "../../sync/stream/leases.ts";
import { Intake, type SourceReader } from "../../sync/stream/source.ts";
import type { Flight } from "../link/link.ts";
import type { Serve, WaitQueue } from "../link/wait_queue.ts";
import type { Delivery, Leases } from "./leases.ts";
import { type TakeCall, type Takes, waitOf } from "./takes.ts";

export function readerOf<T>(
  takes: Takes<T>,
  leases: Leases,
  waitQueueOf: (serve: Serve<number, Delivery<T>[]>) => WaitQueue<number, Delivery<T>[]>,
): SourceReader<Delivery<T>> {
  /** Those whose fate the reader's user has not told yet. */
  const out = new Set<Delivery<T>>();
  let controller = new AbortController();
  let owesLull = false;
  let isAtRest = false;
  takes.isolation.concurrency = Infinity;

  const serve = async (calls: TakeCall<T>[], flight: Flight): Promise<number | void> => {
    const reply = await takes.takeIsolatedFor(calls, flight, reads.wake);
    const { taken, ended, rest, isHeldBack } = reply;
    isAtRest = rest !== undefined;
    if (taken > 0) return void (owesLull = true);
    // Deliveries that have gone through unfinished are the user's, who may finish them after the end.
    const isOver = rest?.delayed === 0 && out.size === 0 && rest.leased <= leases.count;
    if (ended || isOver) return calls[0].resolve([]);
    if (!(isAtRest || isHeldBack) || !owesLull) return waitOf(reply);
    owesLull = false;
    calls[0].reject(LULL);
  };
  const reads = waitQueueOf(serve);

  const lend = (delivery: Delivery<T>): void => {
    const pass = (): void => {
      takes.isolation.remove(delivery);
      if (out.delete(delivery) && out.size === 0 && isAtRest) reads.wake();
    };
    const end = (ending: Promise<unknown>): Promise<void> => ending.then(pass, pass);
    out.add(delivery);
    setLease(delivery, {
      pass,
      fail: (error) => end(delivery.retry(error)),
      giveBack: () => end(leases.giveBack(delivery)),
    });
  };

  return {
    interruptible: true,
    isLeasing: true,
    async read(most): Promise<Delivery<T>[]> {
      if (controller.signal.aborted) controller = new AbortController();
      const deliveries = await reads.add(most, beginAsyncWait({ signal: controller.signal }));
      deliveries.forEach(lend);
      return deliveries;
    },
    interrupt: () => controller.abort(Intake.interrupted),
    // Other machines use the queue, so it stays open.
    close(): void {},
  };
}
