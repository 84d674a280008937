/**
 * The worker's side of `protocol.ts`. It runs one task at a time:
 *
 * 1. Poll the request ring: spin briefly, then sleep on the request event count.
 * 2. Read the request, or its message, and free the record.
 * 3. Claim the task. If the parent has revoked it, skip it.
 * 4. Run it, as a `Task`, so that Skein's calls notice a cancellation.
 * 5. Release the claim, and report the result or the error.
 *
 * Invariant: each claimed task gets one final report, or else the thread reports that it has stopped.
 * After that it starts nothing, and holds no lock of Skein's own.
 */
import { collectSharedMemory } from "../../core/collection.ts";
import { hooks } from "../../core/hooks.ts";
import {
  cancellation,
  currentTask,
  enterTask,
  leaveTask,
  runAsTask,
  stopAllTasks,
  Task,
} from "../../core/task.ts";
import { IDLE_WAIT } from "../../core/waiting/async_call.ts";
import { PollingSpinner } from "../../core/waiting/spin.ts";
import { Blocked, EventCount } from "../../core/waiting/wait.ts";
import { UNLIMITED } from "../../core/waiting/wait_options.ts";
import { HeapGuard } from "../../platform/heap_guard.ts";
import { startSystemTimer } from "../../platform/internals.ts";
import { FORCED, GRACE_MS, loadWatchdog, runWatched } from "../../platform/watchdog.ts";
import { compile } from "../../send/functions/compile.ts";
import type { Serialised } from "../../send/values/placeholders.ts";
import type { WriteGuard } from "../../send/values/write_guard.ts";
import type { AnyFunction } from "../../support/check.ts";
import { Deque } from "../../support/deque.ts";
import { describeError } from "../../support/errors.ts";
import { TimeSlice } from "../../support/event_loop.ts";
import type * as preludes from "./prelude.ts";
import { lastTask } from "./last_task.ts";
import type { Port } from "./port.ts";
import { RingReader } from "./record_ring.ts";
import { type LoadValues, Reporter } from "./reporter.ts";
import { catchStrays } from "./strays.ts";
import * as protocol from "./protocol.ts";

type Items = Generator<unknown> | AsyncGenerator<unknown>;

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === "object" && typeof (value as PromiseLike<unknown>)?.then === "function";
}

function isGenerator(value: unknown): value is Items {
  const tag = typeof value === "object" && (value as Record<symbol, unknown>)?.[Symbol.toStringTag];
  return tag === "Generator" || tag === "AsyncGenerator";
}

export class TaskRunner {
  readonly #role: protocol.Role;
  readonly #port: Port;
  readonly #control: Int32Array;
  readonly #claims: protocol.Claims;
  readonly #requests: RingReader;
  readonly #event: EventCount;
  readonly #reporter: Reporter;
  readonly #messages = new Deque<Serialised>();
  readonly #values: LoadValues;
  /** The one that is running. */
  #task: Task | undefined;
  #exports: Record<string, unknown> = {};
  #refusesFunctions = true;
  /** Watches the copies that the running task's functions have captured. */
  #guard: WriteGuard | undefined;
  /** Until the set-ups that have come have all succeeded. No task runs before that. */
  #settingUp: Promise<void> | undefined;
  #onMessage = (): void => {};
  #isStopped = false;
  #isLoaded = false;
  #isClosing = false;

  constructor(
    role: protocol.Role,
    memory: protocol.ThreadMemory,
    port: Port,
    values: LoadValues,
    readonly loadPrelude: () => typeof preludes,
  ) {
    this.#values = values;
    this.#role = role;
    this.#port = port;
    this.#control = memory.control;
    this.#claims = new protocol.Claims(memory.claims);
    this.#requests = new RingReader(memory.requests);
    this.#event = new EventCount(memory.control, protocol.REQUEST_WAKE);
    this.#reporter = new Reporter(memory, port, values);
    port.listen((message) => {
      if (message === protocol.CANCEL) return this.#endWaits();
      if (message === protocol.CLOSE) {
        this.#isClosing = true;
        return this.#isLoaded ? this.#stop() : undefined;
      }
      this.#messages.push(message as Serialised);
      this.#onMessage();
    }, () => this.#stop("got a value that is nested too deeply to receive"));
  }

  async start(): Promise<void> {
    this.#catchEndings();
    const { maxHeapBytes } = this.#role;
    const heapGuard = maxHeapBytes === undefined
      ? undefined
      : new HeapGuard(() => this.#stop(`went over maxHeapBytes, ${maxHeapBytes}`));
    heapGuard?.start();
    try {
      await this.#loadModule();
    } catch (error) {
      return this.#stop("failed", { error });
    }
    this.#isLoaded = true;
    if (this.#isStopped || this.#isClosing) return this.#stop();
    // A thread of `spawn` starts with a task, so its parent is polling.
    if (this.#role.module === undefined) this.#reporter.note(protocol.READY, 0);
    else this.#reporter.announce(protocol.READY);
    const requests = this.#requests;
    const spinner = new PollingSpinner();
    const slice = new TimeSlice(4);
    const hasRequest = (): boolean => requests.peek();
    while (!this.#isStopped) {
      if (!requests.peek() && !spinner.spin(hasRequest)) {
        heapGuard?.stop();
        await this.#sleep();
        heapGuard?.start();
        slice.restart();
      } else if (slice.isOver()) await slice.yieldToEventLoop();
      else if (requests.sentByMessage && this.#messages.length === 0) {
        await new Promise<void>((resolve) => this.#onMessage = resolve);
      } else {
        const pending = this.#runNext();
        if (pending !== undefined) await pending;
      }
    }
  }

  async #sleep(): Promise<void> {
    // The timer is here and not in the parent, where a test's sanitizer would take it for a leak.
    const isReusable = this.#role.module === undefined;
    const cancel = isReusable
      ? startSystemTimer(() => this.#port.post(protocol.IDLE), protocol.IDLE_MS)
      : undefined;
    hooks.idle?.(true);
    await this.#event.wait(() => this.#requests.peek() || Blocked.untilWoken, UNLIMITED, IDLE_WAIT);
    cancel?.();
    hooks.idle?.(false);
  }

  /** Deno tells the parent nothing when a worker closes itself. */
  #catchEndings(): void {
    catchStrays((error, task) => {
      if (!this.#isLeftOver(task)) return this.#stop("crashed", { error });
      if (task!.hasCaused(error)) return;
      console.error(`An error that an earlier task left behind: ${Deno.inspect(error)}`);
    });
    const end = (call: string): void => {
      if (!this.#isLeftOver(currentTask())) return this.#stop("closed itself");
      throw new Error(`${call} was called after its task had ended, and is ignored`);
    };
    Object.assign(globalThis, { close: () => end("close()") });
    Object.assign(Deno, {
      exit(code = 0): never {
        end(`Deno.exit(${code})`);
        throw new Error(`Deno.exit(${code})`);
      },
    });
  }

  /** What an earlier task has left behind must not stop the thread, which may have the next one by then. */
  #isLeftOver(task: Task | undefined): boolean {
    return task !== undefined && task.outermost.hasEnded;
  }

  async #loadModule(): Promise<void> {
    const { module } = this.#role;
    if (module === undefined) return;
    this.#exports = await import(module.url);
    if (module.needsDefault && typeof this.#exports.default !== "function") {
      throw new TypeError("its default export is not a function");
    }
  }

  /** Returns a promise if the task goes on after this call. */
  #runNext(): Promise<void> | undefined {
    const requests = this.#requests;
    const { id, extra: timeoutMs, sentByMessage } = requests;
    const kind = requests.kind as protocol.RequestKind;
    const sent = sentByMessage ? this.#messages.shift() : requests.value();
    // Only now: after `advance` the parent may overwrite the record.
    requests.advance();
    if (sentByMessage) collectSharedMemory();
    const message = sentByMessage ? sent as Serialised & { prelude?: preludes.Prelude } : undefined;
    // Also for a task that has been taken back, since its set-ups are not sent again.
    if (message?.prelude !== undefined) this.#setUp(message.prelude, message);
    if (!this.#claims.start(id)) return;
    this.#begin(kind, id, timeoutMs);
    if (message === undefined && this.#settingUp === undefined) return this.#run(kind, id, sent);
    const load = (): Promise<unknown> | undefined => message && this.#values().loadModules(message);
    const run = (): Promise<void> | undefined => this.#run(kind, id, sent, message);
    return (this.#settingUp?.then(load) ?? load())?.then(run, (error) => this.#fail(id, error)) ??
      run();
  }

  #setUp(prelude: preludes.Prelude, task: Serialised): void {
    const done = this.#settingUp = this.loadPrelude().runPrelude(prelude, this.#settingUp, task);
    done.then(() => {
      if (this.#settingUp === done) this.#settingUp = undefined;
    }, () => {});
  }

  #run(
    kind: protocol.RequestKind,
    id: number,
    inline: unknown,
    message?: Serialised,
  ): Promise<void> | undefined {
    const outer = enterTask(this.#task);
    try {
      const value = message ? this.#deserialise(message) : inline;
      const result = this.#task!.deadline === Infinity
        ? this.#invoke(kind, value)
        : this.#watched(() => this.#invoke(kind, value));
      if (isThenable(result) || (kind === protocol.CALL && isGenerator(result))) {
        return this.#finishLater(kind, id, result);
      }
      if (this.#end(id)) this.#report(id, result);
    } catch (error) {
      this.#fail(id, error);
    } finally {
      leaveTask(outer);
    }
  }

  #deserialise(message: Serialised): unknown {
    const { deserialise, WriteGuard } = this.#values();
    this.#guard = new WriteGuard();
    return deserialise(message, { guard: this.#guard });
  }

  #begin(kind: protocol.RequestKind, id: number, timeoutMs: number): void {
    const task = this.#task = new Task(this.#claims.words, id & protocol.CLAIM_MASK, -id);
    this.#refusesFunctions = kind === protocol.RUN;
    lastTask.begin();
    task.hasSignal = timeoutMs === protocol.HAS_SIGNAL;
    if (timeoutMs <= 0) return;
    loadWatchdog();
    task.deadline = performance.now() + timeoutMs;
    this.#reporter.note(protocol.STARTED, id);
  }

  #invoke(kind: protocol.RequestKind, value: unknown): unknown {
    if (kind === protocol.RUN) return this.#exportNamed("default")(value);
    const [name, ...args] = value as [string, ...unknown[]];
    if (kind === protocol.CALL) return this.#exportNamed(name)(...args);

    return (typeof name === "string" ? compile(name) : name as AnyFunction)(...args);
  }

  #exportNamed(name: string): AnyFunction {
    const found = this.#exports[name];
    if (typeof found === "function") return found as AnyFunction;
    const names = Object.keys(this.#exports).filter((each) =>
      typeof this.#exports[each] === "function"
    );
    throw new TypeError(
      `the module exports no function called ${name}; it has ${names.join(", ") || "none"}`,
    );
  }

  /** A task that is forced to stop ends as if it had thrown. It is past its deadline, so nobody sees what. */
  #watched(work: () => unknown): unknown {
    const { deadline } = this.#task!;
    if (deadline === Infinity) return work();
    const result = runWatched(work, deadline);
    if (result === FORCED) throw cancellation();
    return result;
  }

  async #finishLater(kind: protocol.RequestKind, id: number, pending: unknown): Promise<void> {
    try {
      let result = await pending;
      if (kind === protocol.CALL && isGenerator(result)) result = await this.#stream(id, result);
      if (this.#end(id)) this.#report(id, result);
    } catch (error) {
      this.#fail(id, error);
    }
  }

  async #stream(id: number, items: Items): Promise<undefined> {
    const control = this.#control;
    const task = this.#task!;
    const isLeft = (): boolean =>
      Atomics.load(control, protocol.STREAM_LEFT) === id || task.isCancelled;
    let sent = 0;
    const hasCredit = (): boolean =>
      ((sent - Atomics.load(control, protocol.STREAM_TAKEN)) | 0) < protocol.STREAM_WINDOW;
    Atomics.store(control, protocol.STREAM_TAKEN, 0);
    this.#reporter.note(protocol.STREAMING, id);
    try {
      for (; !this.#isStopped; sent = (sent + 1) | 0) {
        await this.#event.wait(
          () => hasCredit() || isLeft() || Blocked.untilWoken,
          UNLIMITED,
          "the reader of its stream",
        );
        if (isLeft()) return;
        const { done, value } = await this.#watched(() => items.next()) as IteratorResult<unknown>;
        if (done) return;
        this.#reporter.value(protocol.YIELDED, id, value, this.#refusesFunctions);
      }
    } finally {
      await this.#watched(() => items.return(undefined));
    }
  }

  /** Whether the task's outcome is still wanted. If not, the thread has stopped. */
  #end(id: number, outcome: "finished" | "failed" = "finished"): boolean {
    if (this.#isStopped) return false;
    this.#reportExitCode();
    const task = this.#task!;
    if (task.deadline !== Infinity && performance.now() >= task.deadline) {
      this.#reporter.note(protocol.OVERRAN, id);
    } else {
      const isFinished = this.#claims.finish(id);
      if (isFinished || this.#role.module === undefined) {
        task.end(isFinished ? outcome : "cancelled");
        this.#task = undefined;
        lastTask.isRunning = false;
        return true;
      }
    }
    this.#stop();
    return false;
  }

  /** A Worker's own `Deno.exitCode` counts for nothing. This goes ahead of the result, after which the process may end. */
  #reportExitCode(): void {
    const code = Deno.exitCode;
    if (code === 0) return;
    Deno.exitCode = 0;
    this.#reporter.value(protocol.EXIT_CODE, 0, code, false);
  }

  #report(id: number, result: unknown): void {
    try {
      this.#guard?.check();
      this.#reporter.value(protocol.RETURNED, id, result, this.#refusesFunctions);
    } catch (error) {
      this.#reporter.thrown(id, error);
    }
    this.#guard = undefined;
  }

  #fail(id: number, error: unknown): void {
    this.#guard = undefined;
    // A pool's module may have started a consumer that is to outlive the call.
    if (!this.#end(id, this.#role.module === undefined ? "failed" : "finished")) return;
    this.#reporter.thrown(id, error);
    lastTask.fail(error);
  }

  /** The message may be late, and meant for a task that has ended. */
  #endWaits(): void {
    if (!this.#task?.isCancelled) return;
    this.#task.endWaits();
    // A pool does not wait for ever for a task that waits for something of its own.
    if (this.#role.module !== undefined) setTimeout(() => this.#stop(), GRACE_MS);
  }

  #stop(reason?: string, thrown?: { error: unknown }): void {
    if (this.#isStopped) return;
    this.#isStopped = true;
    if (this.#isLoaded && this.#role.module !== undefined) {
      // With no task, so that a listener may use Skein's objects.
      runAsTask(undefined, () => globalThis.dispatchEvent(new Event("unload")));
    }
    hooks.stopping?.();
    // A wait that an idle thread has left behind could take a lock back as it ends, and nobody would release it.
    stopAllTasks(this.#isClosing ? "leave waits" : "end waits");
    if (reason === undefined) return this.#reporter.announce(protocol.STOPPED);
    const cause = thrown &&
      { cause: thrown.error instanceof Error ? thrown.error : describeError(thrown.error) };
    this.#reporter.message(
      protocol.STOPPED,
      0,
      this.#values().serialiseThrown({ reason, ...cause }),
    );
  }
}
