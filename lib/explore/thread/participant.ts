/** A real thread's part in one exploration: it runs its function once in each schedule. */
import { addHooks, type Hooks } from "../../core/hooks.ts";
import type { Subject } from "../../core/subject.ts";
import { forgetAllTasks } from "../../core/task.ts";
import { thisThread } from "../../core/thread.ts";
import type { PendingCall } from "../../core/waiting/call.ts";
import { waits } from "../../core/waiting/pending.ts";
import { holdings, type ThreadState, waitState } from "../../debug/deadlock/state.ts";
import { userFrames } from "../../debug/frames.ts";
import { CloneWriter } from "../../send/codec/clone_writer.ts";
import { registry } from "../../send/functions/registry.ts";
import { deserialise, loadModules } from "../../send/values/deserialise.ts";
import { serialiseThrown } from "../../send/values/serialise.ts";
import { WriteGuard } from "../../send/values/write_guard.ts";
import type { AnyFunction } from "../../support/check.ts";
import { seededRandom } from "../../support/cli/random.ts";
import { captureSite } from "../../support/stack.ts";
import type { StartMessage, WorkerMessage } from "../messages.ts";
import { type Parcel, parcelOf } from "../parcel.ts";
import { installVirtualClock, replace } from "../virtual_clock.ts";
import { Children } from "./children.ts";
import { VirtualEventLoop } from "./event_loop.ts";
import { installVirtualTimers } from "./timers.ts";
import { VirtualAtomics } from "./virtual_atomics.ts";
import { DISMISSED, VirtualThread } from "./virtual_thread.ts";
import * as schedule from "../scheduler.ts";

const RESULT_LIMITS = { maxBytes: schedule.RESULT_BYTES, maxDepth: 100, exact: false };

/** Such a wait sets a time of its own only to poll: see `permits.ts`. */
function isForPermits([subject]: readonly Subject[]): boolean {
  return /^(Mutex|RwLock|Semaphore)$/.test(subject?.identity.kind);
}

export class Participant {
  /** The call that blocks the thread, if one does. */
  #blocked: PendingCall | undefined;
  /** By the virtual clock. */
  #blockedAt = 0;
  readonly children: Children;
  readonly #order: StartMessage;
  readonly #thread: VirtualThread;
  readonly #loop: VirtualEventLoop;
  readonly #atomics: VirtualAtomics;
  #seeded = seededRandom(0);
  #strays: unknown[] = [];
  /** After `close()`, the thread dies with its function, and what that has left behind never goes on. */
  #isClosed = false;

  constructor(order: StartMessage, post: (message: WorkerMessage) => void) {
    const refuse = (what: string): never => this.refuse(what);
    this.#order = order;
    this.#thread = new VirtualThread(order.thread, new schedule.Scheduler(order.memory), post);
    this.#loop = new VirtualEventLoop(this.#thread, refuse);
    this.#atomics = new VirtualAtomics(this.#thread, this.#loop, order.watching);
    this.children = new Children(
      this.#thread,
      this.#loop,
      this.#atomics,
      refuse,
      () => this.#blocked,
    );
    this.#atomics.besidesPolls = (deadline) => {
      const call = this.#blocked;
      if (call === undefined || !isForPermits(call.subjects)) return deadline;
      return Math.max(deadline, this.#blockedAt + call.limits.timeoutMs);
    };
    this.#thread.describe = () =>
      post({ state: this.peek(() => this.#state()), thread: order.thread });
  }

  get isTraced(): boolean {
    return this.#thread.isTraced;
  }

  peek<T>(look: () => T): T {
    this.#atomics.isPeeking = true;
    try {
      return look();
    } finally {
      this.#atomics.isPeeking = false;
    }
  }

  /** At the cost of a preemption. */
  #mayPass(ms: number): boolean {
    const thread = this.#thread;
    if (thread.choose(2, 0) === 0) return false;
    thread.scheduler.advance(thread.deadlineIn(ms) + 1);
    if (thread.isTraced) thread.trace("an entry expires", { isStatus: true });
    return true;
  }

  refuse(what: string): never {
    this.#thread.post({ refusal: what });
    return this.#thread.end(schedule.REFUSED);
  }

  /** Returns when the exploration is over. */
  async takePart(): Promise<void> {
    const thread = this.#thread;
    const { scheduler, memory: { counters } } = thread;
    registry.mainModule = this.#order.mainModule;
    await loadModules(this.#order.start.serialised);
    using world = installVirtualClock(thread.now, () => this.#seeded(), this.#random);
    this.#install(world);
    thread.post({ isReady: true });
    for (let handed; (handed = scheduler.awaitBaton(thread.number)) !== schedule.QUIT;) {
      if (handed !== schedule.GO) continue;
      this.#reset();
      try {
        await (thread.number < thread.memory.threads ? this.#runFunction() : this.children.serve());
        if (!this.#isClosed) {
          await this.#loop.linger(() => waits.pending.size + this.children.running.size > 0);
        }
        if (this.#strays.length > 0) throw this.#strays[0];
        thread.finish();
      } catch (error) {
        if (error === DISMISSED || counters[schedule.ENDING] !== schedule.UNDER_WAY) return;
        thread.post({ thrown: this.peek(() => serialiseThrown(error)), thread: thread.number });
        scheduler.pass(scheduler.end(schedule.THREW));
      }
    }
  }

  #hooks(): Partial<Hooks> {
    const { shared } = this.#atomics;
    return {
      waitBegan: (call) => {
        if (call.settlers !== undefined) return;
        [this.#blocked, this.#blockedAt] = [call, this.#thread.scheduler.now];
      },
      waitEnded: (call) => {
        if (call === this.#blocked) this.#blocked = undefined;
        this.#thread.scheduler.noteProgress();
      },
      willRetry: (subjects, timer) =>
        void (isForPermits(subjects) && this.#loop.markAsPoll(Number(timer))),
      threadStarting: () => this.refuse("a WorkerPool"),
      bufferMade: (buffer) => shared.noteOwn(buffer),
      isSimulated: () => true,
      wantsSites: () => this.isTraced,
      choose: (count) => this.#thread.choose(count, -1),
      peek: (look) => this.peek(look),
      mayPass: (ms) => this.#mayPass(ms),
      unwrap: shared.unwrap,
      attaching: (value) => parcelOf({ value, placeholders: [], modules: [] }, shared.infoOf),
      detaching: (parcel) => {
        shared.receive(parcel as Parcel);
        return (parcel as Parcel).serialised.value;
      },
      startJob: (job) => this.children.startJob(job),
      planLoop: (count) => this.children.planLoop(count),
      helpLoop: (setup, chunk, deliver) => this.children.helpLoop(setup, chunk, deliver),
    };
  }

  #install(world: DisposableStack): void {
    this.#atomics.install(world);
    installVirtualTimers(world, this.#loop, this.#thread);
    world.defer(addHooks(this.#hooks()));
    replace(world, thisThread, "usesPlainLoads", this.#order.watching === "everything");
    // One thread runs at a time, so code that spins only where that pays does not.
    replace(world, navigator, "hardwareConcurrency", 1);
    replace(
      world,
      globalThis,
      "Worker",
      new Proxy(Worker, { construct: () => this.refuse("a Worker") }),
    );
    replace(world, globalThis, "close", () => void (this.#isClosed = true));
    replace(world, Deno, "exit", (code = 0) => {
      throw new Error(`Deno.exit(${code})`);
    });
    const onStray = (event: PromiseRejectionEvent): void => {
      event.preventDefault();
      this.#strays.push(event.reason);
    };
    globalThis.addEventListener("unhandledrejection", onStray);
    world.defer(() => globalThis.removeEventListener("unhandledrejection", onStray));
  }

  /** Each schedule starts from nothing that an earlier one left in this thread. */
  #reset(): void {
    const { number } = this.#thread;
    Object.assign(thisThread, {
      id: number + 1,
      idCount: 0,
      lockSerial: 0,
      clockOffsetMs: 0,
      hub: undefined,
    });
    waits.count = 0;
    waits.pending.clear();
    waits.takenLocks.clear();
    forgetAllTasks();
    this.#seeded = seededRandom(number + 1);
    this.#strays = [];
    this.#isClosed = false;
    this.#atomics.isInterrupted = () => false;
    for (const part of [this.#thread, this.#loop, this.#atomics.shared]) part.reset();
  }

  /** A seeded number, or at the cost of a preemption, one near 0, 1/2 or 1. No two calls give the same. */
  readonly #random = (): number => {
    const usual = this.#seeded();
    const choice = this.#thread.choose(4, 0);
    const value = [usual, usual * 1e-6, 1 - (1 + usual) * 1e-6, 0.5 + usual * 1e-6][choice];
    if (this.isTraced) this.#thread.trace(`Math.random() gives ${value.toFixed(3)}`);
    return value;
  };

  async #runFunction(): Promise<void> {
    const { memory, thread, start } = this.#order;
    const parcel = structuredClone(start);
    const guard = new WriteGuard();
    this.#atomics.shared.receive(parcel);
    const body = (): unknown => {
      const [value, ...functions] = this.peek(() => deserialise(parcel.serialised, { guard })) as [
        unknown,
        ...AnyFunction[],
      ];
      return functions[thread](value, thread);
    };
    const result = await this.#loop.run(body, () => this.children.running.size > 0);
    const writer = this.peek(() => {
      guard.check();
      return CloneWriter.write(this.#atomics.shared.unwrap(result), RESULT_LIMITS);
    });
    if (writer === undefined) {
      throw new TypeError("an explored thread must return plain data of at most 64 KiB");
    }
    memory.results.set(writer.bytes.subarray(0, writer.length), thread * schedule.RESULT_BYTES);
    writer.release();
  }

  /** As a real thread would give it for a deadlock report. */
  #state(): ThreadState {
    const blocked = this.#blocked;
    const { waitsAt } = this.#atomics;
    const status = this.#thread.memory.status[this.#thread.number];
    // A schedule that runs out of steps may stop a thread between two events.
    const isBlocked = status !== schedule.IDLE &&
      (blocked !== undefined || status !== schedule.RUNNABLE || waits.pending.size === 0);
    const frames = userFrames(captureSite());
    const calls = isBlocked ? blocked ? [blocked] : [] : [...waits.pending];
    const listed = calls.map((call) => ({
      ...waitState(call),
      isTimed: false,
      ...isBlocked && { frames },
    }));
    if (listed.length === 0 && waitsAt !== undefined) {
      const objects = [{ kind: "shared array", id: "", name: undefined }];
      const what = `Atomics.wait() on index ${waitsAt}`;
      listed.push({
        serial: 0,
        what,
        objects,
        since: 0,
        frames,
        isTimed: false,
        hasSignal: false,
        isPrivate: false,
      });
    }
    return {
      isBlocked,
      waits: listed,
      waitsLeftOut: 0,
      tasks: isBlocked ? [] : [...this.children.running].map((slot) => ({ slot, frames: [] })),
      holdings: holdings(),
      activity: "none",
      hasPendingOps: false,
      hasHandleEscaped: false,
      hasTask: true,
      failure: undefined,
      spinsAt: listed.length === 0 && isBlocked ? frames : undefined,
      waitCount: 0,
    };
  }
}
