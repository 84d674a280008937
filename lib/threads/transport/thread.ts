/**
 * The parent's side of `protocol.ts`, for one thread.
 *
 * `#tasks` holds each task that has been sent and has not ended, at the index of its claim word.
 * Invariant: `load` is the number of those, and no two of them share a claim word. A report on any other
 * id is about a task that was revoked or cancelled, and is ignored.
 */
import { collectSharedMemory } from "../../core/collection.ts";
import { ThreadError } from "../../core/errors.ts";
import type { Subject } from "../../core/subject.ts";
import { EventCount } from "../../core/waiting/wait.ts";
import { deserialise, loadModules } from "../../send/values/deserialise.ts";
import type { Serialised } from "../../send/values/placeholders.ts";
import { type Message, serialise } from "../../send/values/serialise.ts";
import type { AnyFunction } from "../../support/check.ts";
import { Deque } from "../../support/deque.ts";
import { describeError } from "../../support/errors.ts";
import type { Site } from "../../support/stack.ts";
import { type LibraryWorker, startLibraryWorker } from "./library_worker.ts";
import type { Poller } from "./poller.ts";
import type { Prelude } from "./prelude.ts";
import { type Payload, RingReader, RingWriter } from "./record_ring.ts";

import * as protocol from "./protocol.ts";

export interface ThreadRequest {
  readonly kind: protocol.RequestKind;
  readonly value: unknown;
  /** What must be moved. Once the request is sent, this has all that was. */
  transfer: Transferable[] | undefined;
  /** The value, if it has been serialised already. */
  message?: Message;
  /** In whole milliseconds, or 0 for none. */
  readonly timeoutMs: number;
  /** Whether a signal can abort it, so that its waits are no deadlock. */
  readonly hasSignal: boolean;
  /** If it has this, sending it notes here the Skein objects in its value. */
  subjects?: readonly Subject[];
  /** Where the user made it. */
  readonly site: Site | undefined;
  /** Its id on the thread that has it. */
  id: number;
}

export interface ThreadExit {
  /** Completes the sentence "the thread ...", as in "closed itself". */
  readonly reason: string;
  readonly cause?: unknown;
}

export function threadExitError(subject: string, { reason, ...options }: ThreadExit): ThreadError {
  const detail = "cause" in options ? `${reason}: ${describeError(options.cause)}` : reason;
  return new ThreadError(`${subject} ${detail}`, options);
}

export interface ThreadEvents<Job extends ThreadRequest> {
  /** Any report on a task. After `RETURNED`, `THREW` or `OVERRAN`, the listener must `forget` it. */
  onReport(task: Job, kind: protocol.ReportKind, value: unknown): void;
  /** The thread has had no task for a long while. It may have got one since it said so. */
  onLongIdle?(thread: Thread<Job>): void;
  /** The thread has ended. There is no `exit` if a cancelled or overrunning task was the reason. */
  onEnd(thread: Thread<Job>, exit: ThreadExit | undefined): void;
}

export function serialiseRequest(
  { kind, value, transfer }: ThreadRequest,
  entry?: AnyFunction,
): Message {
  if (kind === protocol.RUN) {
    return serialise(value, { name: "input", refusesFunctions: true, transfer });
  }
  return serialise(value, {
    name: (index) => index === 0 ? "fn" : `arguments[${index - 1}]`,
    transfer,
    entry,
  });
}

export class Thread<Job extends ThreadRequest> {
  /** A retired thread gets no more tasks, but may still report. */
  state: "loading" | "ready" | "retired" | "ended" = "loading";
  /** How many tasks it has. */
  load = 0;
  readonly claims: protocol.Claims;
  readonly #tasks = new Array<Job | undefined>(protocol.CLAIM_MASK + 1).fill(undefined);
  readonly #requests: RingWriter;
  readonly #reports: RingReader;
  readonly #control: Int32Array;
  readonly #event: EventCount;
  readonly #messages = new Deque<{ serialised: Serialised; isReady: boolean }>();
  readonly #events: ThreadEvents<Job>;
  readonly #link: LibraryWorker;
  #lastId = 0;
  #isClosing = false;

  constructor(
    role: protocol.Role,
    poller: Poller,
    events: ThreadEvents<Job>,
  ) {
    const memory = protocol.allocateThreadMemory(poller.wake);
    this.claims = new protocol.Claims(memory.claims);
    this.#requests = new RingWriter(memory.requests);
    this.#reports = new RingReader(memory.reports);
    this.#control = memory.control;
    this.#event = new EventCount(memory.control, protocol.REQUEST_WAKE);
    this.#events = events;
    const poll = (): void => {
      // A retired thread's last report may come when nobody is polling.
      this.collect();
      poller.schedule();
    };
    this.#link = startLibraryWorker({ role, memory }, {
      onMessage: (message) => {
        if (message === protocol.IDLE) return events.onLongIdle?.(this);
        const { forScheduler, transfer } = message as protocol.SchedulerMessage;
        if (forScheduler !== undefined) return protocol.sendToScheduler(forScheduler, transfer);
        if (message !== protocol.POLL) this.#receive(message as Serialised, poll);
        poll();
      },
      onExit: (reason) => {
        this.collect();
        this.#end({ reason });
        poller.schedule();
      },
    }, () => this.load > 0 ? this.tasks[0] : undefined);
  }

  /** Its tasks, in the order of sending. */
  get tasks(): Job[] {
    const age = ({ id }: Job): number => (this.#lastId - id) & (protocol.MAX_ID - 1);
    return this.#tasks.filter((task) => task !== undefined).sort((a, b) => age(b) - age(a));
  }

  /** Whether it has finished the last task that it got, even if the report is still on its way. */
  get isIdle(): boolean {
    return this.load === 0 || this.claims.isSettled(this.#lastId);
  }

  /** Requests that were taken back keep their room until the thread has passed them. */
  get hasRoom(): boolean {
    return this.load < protocol.MAX_AHEAD &&
      this.#requests.hasRoom(undefined, protocol.SPARE_BYTES / 2);
  }

  get hasReports(): boolean {
    if (this.state === "ended" || !this.#reports.peek()) return false;
    return !this.#reports.sentByMessage || this.#messages.first?.isReady === true;
  }

  /**
   * Offers a task, which needs `hasRoom`. Throws, and sends nothing, if its value cannot be serialised.
   *
   * What has been transferred cannot be sent again. So if the value turns out to hold any, and the task would wait
   * behind one that may cost the thread, this only notes `transfer`, and returns false.
   */
  send(task: Job, prelude?: Prelude): boolean {
    const payload = task.transfer || task.message || prelude
      ? undefined
      : protocol.payloadOf(task.value);
    const isInline = payload !== undefined && this.#requests.hasRoom(payload, protocol.SPARE_BYTES);
    if (!isInline) {
      const { serialised, transfer, subjects } = task.message ?? serialiseRequest(task);
      if (task.subjects) task.subjects = subjects;
      if (transfer.length > 0) task.transfer = transfer;
      if (transfer.length > 0 && this.load > 0 && task.kind !== protocol.SPAWN && !task.message) {
        return false;
      }
      this.#link.post(prelude ? { ...serialised, prelude } : serialised, transfer);
    }
    this.#offer(task, isInline ? payload : undefined);
    if (typeof payload === "object") payload.release();
    return true;
  }

  /** Ends the waits of the running task, once its claim says that it is cancelled. */
  sendCancel(): void {
    this.#event.wake();
    this.#link.post(protocol.CANCEL);
  }

  /** Lets the generator that is running go on by one item. */
  takeItem(): void {
    Atomics.add(this.#control, protocol.STREAM_TAKEN, 1);
    this.#event.wake();
  }

  leaveStream({ id }: Job): void {
    Atomics.store(this.#control, protocol.STREAM_LEFT, id);
    this.#event.wake();
  }

  /** Reports on the task are ignored from now on. */
  forget({ id }: Job): void {
    this.#tasks[id & protocol.CLAIM_MASK] = undefined;
    this.load--;
  }

  /** Handles the reports that are there. They are few, since the thread gets no new task meanwhile. */
  collect(): void {
    const reports = this.#reports;
    for (let left = protocol.MAX_AHEAD; left > 0 && this.hasReports; left--) {
      // Read the whole record first: after `advance` the thread may overwrite it.
      const { id, sentByMessage } = reports;
      const kind = reports.kind as protocol.ReportKind;
      const value = sentByMessage ? this.#messages.shift()!.serialised : reports.value();
      reports.advance();
      if (sentByMessage) this.#handleMessage(kind, id, value as Serialised);
      else this.#handle(kind, id, value);
    }
  }

  /** Asks an idle thread to stop, which it reports as any end. */
  close(): void {
    this.state = "retired";
    this.#isClosing = true;
    this.#link.post(protocol.CLOSE);
  }

  /** Ends a thread that has nothing to finish. */
  terminate(hasDied = false): void {
    this.state = "ended";
    this.#link.terminate(hasDied);
  }

  #offer(task: Job, payload: Payload): void {
    do {
      this.#lastId = this.#lastId % protocol.MAX_ID + 1;
    } while (this.#tasks[this.#lastId & protocol.CLAIM_MASK] !== undefined);
    const id = task.id = this.#lastId;
    this.#tasks[id & protocol.CLAIM_MASK] = task;
    this.load++;
    // The claim before the record: the thread tries to claim the task as soon as it sees the record.
    this.claims.offer(id);
    const limit = task.timeoutMs || (task.hasSignal ? protocol.HAS_SIGNAL : 0);
    this.#requests.write(task.kind, id, limit, payload);
    this.#event.wake();
  }

  /** A message that needs an import holds up those after it, so that reports keep their order. */
  #receive(serialised: Serialised, poll: () => void): void {
    collectSharedMemory();
    const loading = loadModules(serialised);
    const entry = { serialised, isReady: loading === undefined };
    this.#messages.push(entry);
    // If the import fails, an instance arrives without its class.
    loading?.catch(() => {}).then(() => {
      entry.isReady = true;
      poll();
    });
  }

  #handleMessage(kind: protocol.ReportKind, id: number, message: Serialised): void {
    let value: unknown;
    try {
      value = deserialise(message);
    } catch (error) {
      return this.#handle(protocol.THREW, id, error);
    }
    if (kind === protocol.STOPPED) this.#end(value as ThreadExit);
    else this.#handle(kind, id, value);
  }

  #handle(kind: protocol.ReportKind, id: number, value: unknown): void {
    const task = this.#tasks[id & protocol.CLAIM_MASK];
    if (task !== undefined && task.id === id) this.#events.onReport(task, kind, value);
    else if (kind === protocol.STOPPED) this.#end(undefined);
    else if (kind === protocol.EXIT_CODE) Deno.exitCode = value as number;
    else if (kind === protocol.READY && this.state === "loading") {
      this.state = "ready";
    }
  }

  #end(exit: ThreadExit | undefined): void {
    if (this.state === "ended") return;
    this.#events.onEnd(this, exit);
    this.terminate(!this.#isClosing);
  }
}
