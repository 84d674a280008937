/**
 * The one set of helper threads of a process, and the chunks that are on offer to them.
 *
 * It lives on the main thread, since a thread that another Worker starts is a second late. Other threads pass
 * their messages up to it. It only posts chunks: the claims decide who runs what, so a chunk may go to
 * several helpers, and none has to be taken back.
 */
import { threadCount } from "../../core/thread_count.ts";
import { startSystemTimer } from "../../platform/internals.ts";
import { deserialise } from "../../send/values/deserialise.ts";
import { AsyncCall } from "../../core/waiting/async_call.ts";
import { UNLIMITED } from "../../core/waiting/wait_options.ts";
import { nextTurn } from "../../support/event_loop.ts";
import { type LibraryWorker, startLibraryWorker } from "../transport/library_worker.ts";
import { relay, type SchedulerMessage, sendToScheduler as send } from "../transport/protocol.ts";
import { Claims } from "./claims.ts";
import { loopCounts } from "./counts.ts";
import { SLICE_MS } from "../loops/policy.ts";
import type {
  Chunk,
  Deliver,
  FromHelper,
  ReplyRoute,
  Setup,
  ToHelper,
  ToScheduler,
} from "./protocol.ts";

interface HelperThread {
  readonly link: LibraryWorker;
  /** How many chunks it has been posted: in all, and since it was last idle. */
  posted: number;
  load: number;
  /** Set from a reply of its until it is quiet, while it keeps the process alive. */
  letProcessEnd?: () => void;
}

interface Offer {
  readonly setup: Setup;
  readonly route: ReplyRoute;
  readonly deliver: Deliver;
  /** The helper that owns the loop, if one does. */
  readonly owner: HelperThread | undefined;
  readonly helpers: Set<HelperThread>;
  chunks: { readonly chunk: Chunk; readonly postedTo: Set<HelperThread> }[];
}

function unclaimedOf({ chunks }: Offer): Offer["chunks"] {
  return chunks.filter(({ chunk }) => new Claims(chunk.claims!).unclaimed > 0);
}

function keepProcessAlive(): () => void {
  const call = new AsyncCall("the other threads of a loop", [], UNLIMITED, {
    resolve() {},
    reject() {},
  });
  return () => call.resolve(undefined);
}

function release(helper: HelperThread): void {
  helper.letProcessEnd?.();
  helper.letProcessEnd = undefined;
}

class LoopScheduler {
  #helpers: HelperThread[] = [];
  /** The oldest first, which in a recursion has the most work. */
  readonly #offers = new Map<string, Offer>();
  /** Loops of this thread that have ended, and may still wait for a reply. */
  readonly #ended = new Map<string, WeakRef<Deliver>>();
  readonly #forgotten = new FinalizationRegistry<string>((id) => this.#ended.delete(id));

  constructor() {
    loopCounts.onWaiting = () => this.#feedIdleHelpers();
  }

  receive(message: FromHelper, sender?: HelperThread): void {
    switch (message.type) {
      case "setup": {
        const { setup, route } = message;
        const deliver: Deliver = route.kind === "direct"
          ? route.deliver
          : (lost) => route.forFailures.postMessage(lost);
        this.#offers.set(setup.id, {
          setup,
          route,
          deliver,
          owner: sender,
          helpers: new Set(),
          chunks: [],
        });
        return;
      }
      case "chunk":
        return this.#add(message.chunk);
      case "end":
        return this.#end(message.loopId);
      case "reply": {
        const { loopId } = message.reply;
        sender!.letProcessEnd ??= keepProcessAlive();
        return (this.#offers.get(loopId)?.deliver ?? this.#ended.get(loopId)?.deref())?.(
          message.reply,
        );
      }
      case "idle":
        if (message.received < sender!.posted) return;
        sender!.load = 0;
        if (message.state !== "busy") release(sender!);
        return message.state === "long quiet"
          ? this.#remove(sender!, undefined)
          : this.#feedIdleHelpers();
      case "uncaught":
        return reportError(deserialise(message.error));
      case "exit":
        return Deno.exit(message.code);
      case "stopped":
        return this.#remove(sender!, message.reason);
    }
  }

  /** Normally cores - 1. If the main thread runs no item, as when a helper owns the loop, its core is free too. */
  #usable({ setup, owner }: Offer): number {
    const isMainCoreFree = owner === undefined ? setup.isBackground : loopCounts.computing === 0;
    return Math.max(1, isMainCoreFree ? threadCount() : threadCount() - 1);
  }

  #hasRoom({ setup, helpers, route }: Offer): boolean {
    return helpers.size < setup.maxHelpers && (route.kind === "direct" || route.spare.length > 0);
  }

  /** The least loaded first. */
  #candidates(offer: Offer): HelperThread[] {
    return this.#helpers.slice(0, this.#usable(offer))
      .filter((helper) =>
        helper !== offer.owner && (offer.helpers.has(helper) || this.#hasRoom(offer))
      )
      .sort((a, b) => a.load - b.load);
  }

  #add(chunk: Chunk): void {
    const offer = this.#offers.get(chunk.loopId);
    if (offer === undefined) return;
    const entry = { chunk, postedTo: new Set<HelperThread>() };
    this.#startIfAllBusy(offer);
    for (const helper of this.#candidates(offer).slice(0, chunk.copies)) {
      this.#post(offer, entry, helper);
    }
    offer.chunks = [...unclaimedOf(offer), entry];
  }

  /** One at a time, since each start blocks this thread. The next comes when this one reports. */
  #startIfAllBusy(offer: Offer): void {
    const isStarting = this.#helpers.some((helper) => this.#starting.has(helper));
    const canStart = this.#helpers.length < this.#usable(offer) && this.#hasRoom(offer) &&
      (!isStarting || loopCounts.computing > 0 && this.#isUrgent(offer));
    if (!canStart || this.#isPausing || this.#candidates(offer).some(({ load }) => load === 0)) {
      return;
    }
    if (!offer.setup.isBackground || offer.owner !== undefined) return this.#start();
    // A server answers what is waiting first.
    this.#isPausing = true;
    const start = (): void => {
      this.#isPausing = false;
      if (this.#helpers.length < this.#usable(offer)) this.#start();
      this.#feedIdleHelpers();
    };
    // From the next turn, since this one may still be long.
    nextTurn(() => startSystemTimer(start, 2 * SLICE_MS));
  }

  readonly #starting = new Set<HelperThread>();
  #isPausing = false;

  /** An owner of a few slow items will not be back soon, so each of them gets its helper now. */
  #isUrgent({ chunks }: Offer): boolean {
    return chunks.every(({ chunk }) => new Claims(chunk.claims!).unclaimed <= 1);
  }

  #start(): void {
    const helper: HelperThread = {
      posted: 0,
      load: 0,
      link: startLibraryWorker({}, {
        onMessage: (message) => {
          if (this.#starting.delete(helper)) this.#feedIdleHelpers();
          this.receive((message as SchedulerMessage).forScheduler as FromHelper, helper);
        },
        onExit: (reason) => this.#remove(helper, reason),
      }),
    };
    this.#helpers.push(helper);
    this.#starting.add(helper);
  }

  #post(offer: Offer, { chunk, postedTo }: Offer["chunks"][number], helper: HelperThread): void {
    const post = (message: ToHelper, transfer?: Transferable[]): void =>
      helper.link.post(message, transfer);
    if (!offer.helpers.has(helper) && !this.#hasRoom(offer)) return;
    postedTo.add(helper);
    if (!offer.helpers.has(helper)) {
      const port = offer.route.kind === "ports" ? offer.route.spare.pop() : undefined;
      post({ type: "setup", setup: offer.setup, port }, port && [port]);
      offer.helpers.add(helper);
    }
    post({ type: "chunk", chunk });
    helper.posted++;
    helper.load++;
  }

  /** Work stealing: each helper that has nothing to do gets a chunk that is still unclaimed. */
  #feedIdleHelpers(): void {
    for (const offer of this.#offers.values()) {
      offer.chunks = unclaimedOf(offer);
      if (offer.chunks.length > 0) this.#startIfAllBusy(offer);
      for (const helper of this.#candidates(offer)) {
        const entry = offer.chunks.find(({ postedTo }) => !postedTo.has(helper));
        if (helper.load === 0 && entry !== undefined) this.#post(offer, entry, helper);
      }
    }
  }

  #end(loopId: string): void {
    const offer = this.#offers.get(loopId);
    if (offer === undefined) return;
    this.#offers.delete(loopId);
    for (const helper of offer.helpers) {
      helper.link.post({ type: "end", loopId } satisfies ToHelper);
    }
    const { route } = offer;
    if (route.kind === "ports") {
      return [route.forFailures, ...route.spare].forEach((port) => port.close());
    }
    this.#ended.set(loopId, new WeakRef(offer.deliver));
    this.#forgotten.register(offer.deliver, loopId);
  }

  /** There is no `reason` for a helper that is only ended for being idle. */
  #remove(helper: HelperThread, reason: string | undefined): void {
    this.#helpers = this.#helpers.filter((each) => each !== helper);
    this.#starting.delete(helper);
    release(helper);
    helper.link.terminate(reason !== undefined);
    for (const [loopId, offer] of this.#offers) {
      if (offer.owner === helper) this.#end(loopId);
      else if (offer.helpers.delete(helper) && reason !== undefined) {
        offer.deliver({ loopId, reason });
      }
    }
    if (reason === undefined) return this.#feedIdleHelpers();
    for (const [loopId, deliver] of this.#ended) deliver.deref()?.({ loopId, reason });
  }
}

let scheduler: LoopScheduler | undefined;

relay.toScheduler ??= (message) =>
  (scheduler ??= new LoopScheduler()).receive(message as ToScheduler);

export const sendToScheduler: (message: FromHelper, transfer: Transferable[]) => void = send;
