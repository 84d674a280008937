/**
 * A helper thread of the parallel loops: the helper's side of `protocol.ts`.
 *
 * It runs its pieces one after another. If an item calls a loop of its own and waits for other threads,
 * the next piece starts meanwhile, so a helper never idles while it has work.
 */
import { hooks } from "../../core/hooks.ts";
import { reportMemoryPressure } from "../../core/shared_array.ts";
import { startSystemTimer } from "../../platform/internals.ts";
import { Deque } from "../../support/deque.ts";
import { describeError } from "../../support/errors.ts";
import type { Port } from "../transport/port.ts";
import { IDLE_MS } from "../transport/protocol.ts";
import { loopCounts } from "./counts.ts";
import { HelpedLoop } from "./helped_loop.ts";
import type { Piece, ToHelper } from "./protocol.ts";
import { sendToScheduler } from "./scheduler.ts";

export class Helper {
  readonly #loops = new Map<string, HelpedLoop>();
  readonly #pieces = new Deque<Piece>();
  #received = 0;
  #running = 0;
  #endIdle: (() => void) | undefined;

  constructor(port: Port) {
    const stop = (reason: string): void => sendToScheduler({ type: "stopped", reason }, []);
    port.listen(
      (message) => this.#receive(message as ToHelper),
      () => stop("got a value that it could not read"),
    );
    // What an item leaves behind belongs to no loop any more, and must not fail the next.
    for (const type of ["error", "unhandledrejection"]) {
      globalThis.addEventListener(type, (event: Event & { error?: unknown; reason?: unknown }) => {
        event.preventDefault();
        console.error(
          `An error that a parallel loop left behind: ${
            describeError(event.error ?? event.reason)
          }`,
        );
      });
    }
    Object.assign(globalThis, { close: () => stop("closed itself") });
    Object.assign(Deno, {
      exit(code = 0): never {
        throw new Error(`a parallel loop called Deno.exit(${code})`);
      },
    });
    loopCounts.onWaiting = () => queueMicrotask(() => this.#runPieces());
    this.#runPieces();
  }

  #receive(message: ToHelper): void {
    if (message.type === "setup") {
      this.#loops.set(message.setup.id, new HelpedLoop(message.setup, message.port));
    } else if (message.type === "end") {
      const loop = this.#loops.get(message.loopId)!;
      this.#loops.delete(message.loopId);
      loop.end();
      reportMemoryPressure(loop.setup.sharedBytes);
    } else {
      this.#received++;
      this.#pieces.push(message.piece);
      this.#runPieces();
    }
  }

  #runPieces(): void {
    this.#endIdle?.();
    while (this.#running <= loopCounts.waiting) {
      const piece = this.#pieces.shift();
      if (piece === undefined) return this.#reportIdle();
      const loop = this.#loops.get(piece.loopId);
      if (loop === undefined) continue;
      this.#running++;
      hooks.idle?.(false);
      loop.run(piece).then(() => {
        this.#running--;
        this.#runPieces();
      });
    }
  }

  #reportIdle(): void {
    const report = (isLong: boolean): void =>
      sendToScheduler({ type: "idle", received: this.#received, isLong }, []);
    report(false);
    if (this.#running > 0) return;
    this.#endIdle = startSystemTimer(() => report(true), IDLE_MS);
    hooks.idle?.(true);
  }
}
