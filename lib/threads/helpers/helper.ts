/**
 * A helper thread of the parallel loops: the helper's side of `protocol.ts`.
 *
 * It runs its chunks one after another. If an item calls a loop of its own and waits for other threads,
 * the next chunk starts meanwhile, so a helper never idles while it has work.
 */
import { standIns } from "../../core/brand.ts";
import { hooks } from "../../core/hooks.ts";
import { collectSharedMemory } from "../../core/collection.ts";
import { startSystemTimer } from "../../platform/internals.ts";
import { Deque } from "../../support/deque.ts";
import { realNow } from "../../support/clock.ts";
import { ExitRequest, hasLeftovers, passOnStray } from "./leftovers.ts";
import type { Port } from "../transport/port.ts";
import { lastTask } from "../transport/last_task.ts";
import { IDLE_MS } from "../transport/protocol.ts";
import { catchStrays } from "../transport/strays.ts";
import { loopCounts } from "./counts.ts";
import { failItem, HelpedLoop } from "./helped_loop.ts";
import type { Chunk, IdleState, Reply, ToHelper } from "./protocol.ts";
import { sendToScheduler } from "./scheduler.ts";

const LOOK_MS = 11;

export class Helper {
  readonly #loops = new Map<string, { loop: HelpedLoop; port: MessagePort | undefined }>();
  readonly #chunks = new Deque<Chunk>();
  #received = 0;
  #running = 0;
  #endIdle: (() => void) | undefined;

  constructor(port: Port) {
    const stop = (reason: string): void => sendToScheduler({ type: "stopped", reason }, []);
    port.listen(
      (message) => this.#receive(message as ToHelper),
      () => stop("got a value that it could not read"),
    );
    catchStrays((error, task) => {
      if (task?.hasCaused(error)) return;
      if (task === undefined || task.isCancelled || !failItem(task, error)) {
        passOnStray(error, task);
      }
    });
    const close = (): void => stop("closed itself");
    const exit = (code = 0): never => {
      throw new ExitRequest(code);
    };
    standIns.set(close, globalThis.close).set(exit, Deno.exit);
    Object.assign(globalThis, { close });
    Object.assign(Deno, { exit });
    loopCounts.onWaiting = () => queueMicrotask(() => this.#runChunks());
    this.#runChunks();
  }

  #receive(message: ToHelper): void {
    if (message.type === "setup") {
      const { setup, port } = message;
      const post = (reply: Reply): void =>
        port === undefined
          ? sendToScheduler({ type: "reply", reply }, [])
          : port.postMessage(reply);
      this.#loops.set(setup.id, { loop: new HelpedLoop(setup, post), port });
    } else if (message.type === "end") {
      const { loop, port } = this.#loops.get(message.loopId)!;
      this.#loops.delete(message.loopId);
      loop.end().then(() => port?.close());
      collectSharedMemory();
    } else {
      this.#received++;
      this.#chunks.push(message.chunk);
      this.#runChunks();
    }
  }

  #runChunks(): void {
    this.#endIdle?.();
    while (this.#running <= loopCounts.waiting) {
      const chunk = this.#chunks.shift();
      if (chunk === undefined) return this.#reportIdle();
      const loop = this.#loops.get(chunk.loopId)?.loop;
      if (loop === undefined) continue;
      if (this.#running++ === 0) lastTask.begin();
      hooks.idle?.(false);
      loop.run(chunk).then(() => {
        if (--this.#running === 0) lastTask.isRunning = false;
        this.#runChunks();
      });
    }
  }

  #reportIdle(): void {
    const report = (state: IdleState): void =>
      sendToScheduler({ type: "idle", received: this.#received, state }, []);
    if (this.#running > 0) return report("busy");
    hooks.idle?.(true);
    const since = realNow();
    const look = (): void => {
      if (hasLeftovers(since)) return void (this.#endIdle = startSystemTimer(look, LOOK_MS));
      report("quiet");
      this.#endIdle = startSystemTimer(() => report("long quiet"), IDLE_MS);
    };
    report("busy");
    look();
  }
}
