/**
 * The one set of helper threads of a process, and the pieces that are on offer to them.
 *
 * It lives on the main thread, since a thread that another Worker starts is a second late. Other threads pass
 * their messages up to it. It only posts pieces: the claims decide who runs what, so a piece may go to
 * several helpers, and none has to be taken back.
 */
import { type LibraryWorker, startLibraryWorker } from "../transport/library_worker.ts";
import { relay, type SchedulerMessage, sendToScheduler as send } from "../transport/protocol.ts";
import { Claims } from "./claims.ts";
import { loopCounts } from "./counts.ts";
import { helperCount } from "./policy.ts";
import type { Deliver, FromHelper, Piece, Setup, ToHelper, ToScheduler } from "./protocol.ts";

interface HelperThread {
  readonly link: LibraryWorker;
  /** How many pieces it has been posted: in all, and since it was last idle. */
  posted: number;
  load: number;
}

interface Offer {
  readonly setup: Setup;
  readonly ports: MessagePort[];
  readonly deliver: Deliver;
  /** The helper that owns the loop, if one does. */
  readonly owner: HelperThread | undefined;
  readonly helpers: Set<HelperThread>;
  pieces: { readonly piece: Piece; readonly postedTo: Set<HelperThread> }[];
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
        const { setup, ports, deliver = (lost) => ports[0].postMessage(lost) } = message;
        this.#offers.set(setup.id, {
          setup,
          ports,
          deliver,
          owner: sender,
          helpers: new Set(),
          pieces: [],
        });
        return;
      }
      case "piece":
        return this.#add(message.piece);
      case "end":
        return this.#end(message.loopId);
      case "reply": {
        const { loopId } = message.reply;
        return (this.#offers.get(loopId)?.deliver ?? this.#ended.get(loopId)?.deref())?.(
          message.reply,
        );
      }
      case "idle":
        if (message.received < sender!.posted) return;
        sender!.load = 0;
        return message.isLong ? this.#remove(sender!, undefined) : this.#feedIdleHelpers();
      case "stopped":
        return this.#remove(sender!, message.reason);
    }
  }

  /** Owners take a core each. So the last helper works only for other helpers, while this thread just waits. */
  #usable(offer: Offer): number {
    return helperCount() + Number(offer.owner !== undefined && loopCounts.computing === 0);
  }

  #candidates(offer: Offer): HelperThread[] {
    const helpers = this.#helpers.slice(0, this.#usable(offer));
    const hasPort = (helper: HelperThread): boolean =>
      offer.ports.length !== 1 || offer.helpers.has(helper);
    return helpers.filter((helper) => helper !== offer.owner && hasPort(helper));
  }

  #add(piece: Piece): void {
    const offer = this.#offers.get(piece.loopId);
    if (offer === undefined) return;
    const entry = { piece, postedTo: new Set<HelperThread>() };
    this.#startIfAllBusy(offer);
    const candidates = this.#candidates(offer).sort((a, b) => a.load - b.load);
    for (const helper of piece.isShared ? candidates : candidates.slice(0, 1)) {
      this.#post(offer, entry, helper);
    }
    offer.pieces.push(entry);
  }

  /** One at a time, since each start blocks this thread. The next comes when this one reports. */
  #startIfAllBusy(offer: Offer): void {
    const isStarting = this.#helpers.some((helper) => this.#starting.has(helper));
    const canStart = this.#helpers.length < this.#usable(offer) &&
      (!isStarting || loopCounts.computing > 0 && this.#isUrgent(offer));
    if (canStart && this.#candidates(offer).every(({ load }) => load > 0)) this.#start();
  }

  readonly #starting = new Set<HelperThread>();

  /** An owner of a few slow items will not be back soon, so each of them gets its helper now. */
  #isUrgent({ pieces }: Offer): boolean {
    return pieces.every(({ piece }) => new Claims(piece.claims).unclaimed <= 1);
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

  #post(offer: Offer, { piece, postedTo }: Offer["pieces"][number], helper: HelperThread): void {
    const post = (message: ToHelper, transfer?: Transferable[]): void =>
      helper.link.post(message, transfer);
    postedTo.add(helper);
    if (!offer.helpers.has(helper)) {
      const port = offer.ports.length > 1 ? offer.ports.pop() : undefined;
      post({ type: "setup", setup: offer.setup, port }, port && [port]);
      offer.helpers.add(helper);
    }
    post({ type: "piece", piece });
    helper.posted++;
    helper.load++;
  }

  /** Work stealing: each helper that has nothing to do gets a piece that is still unclaimed. */
  #feedIdleHelpers(): void {
    for (const offer of this.#offers.values()) {
      offer.pieces = offer.pieces.filter(({ piece }) => new Claims(piece.claims).unclaimed > 0);
      if (offer.pieces.length > 0) this.#startIfAllBusy(offer);
      for (const helper of this.#candidates(offer)) {
        const entry = offer.pieces.find(({ postedTo }) => !postedTo.has(helper));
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
    for (const port of offer.ports) port.close();
    if (offer.ports.length > 0) return;
    this.#ended.set(loopId, new WeakRef(offer.deliver));
    this.#forgotten.register(offer.deliver, loopId);
  }

  /** There is no `reason` for a helper that is only ended for being idle. */
  #remove(helper: HelperThread, reason: string | undefined): void {
    this.#helpers = this.#helpers.filter((each) => each !== helper);
    this.#starting.delete(helper);
    helper.link.terminate(reason !== undefined);
    for (const [loopId, offer] of this.#offers) {
      if (offer.owner === helper) this.#end(loopId);
      else if (offer.helpers.delete(helper) && reason !== undefined) {
        offer.deliver({ loopId, reason });
      }
    }
    if (reason === undefined) return;
    for (const [loopId, deliver] of this.#ended) deliver.deref()?.({ loopId, reason });
  }
}

let scheduler: LoopScheduler | undefined;

relay.toScheduler ??= (message) =>
  (scheduler ??= new LoopScheduler()).receive(message as ToScheduler);

export const sendToScheduler: (message: FromHelper, transfer: Transferable[]) => void = send;
