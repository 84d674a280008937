/** The caller's side of `protocol.ts`: offering chunks of one loop, and receiving the helpers' replies. */
import { ThreadError } from "../../core/errors.ts";
import { hooks } from "../../core/hooks.ts";
import { sharedBuffer, sharedWords } from "../../core/memory.ts";
import { uniqueId } from "../../core/thread.ts";
import { loadImports, Replica } from "../../send/snapshot/replica.ts";
import { realNow } from "../../support/clock.ts";
import { relay } from "../transport/protocol.ts";
import { Claims, MAX_CHUNK_SIZE, type Range } from "../helpers/claims.ts";
import type { Evidence } from "./evidence.ts";
import type { Feed } from "../chain/feed.ts";
import { hasParts, type ItemSnapshot } from "../helpers/items.ts";
import { noteShared, type Planner } from "./planner.ts";
import { intervalMs, SLICE_MS, START_MS } from "./policy.ts";
import type {
  Chunk,
  HelperLost,
  RangeOutcome,
  Reply,
  ReplyRoute,
  Setup,
  Trouble,
} from "../helpers/protocol.ts";
import { sendToScheduler } from "../helpers/scheduler.ts";

interface OwnChunk extends Range {
  readonly claims: Claims | undefined;
  readonly objects: ItemSnapshot | undefined;
}

/** A range that a helper has replied with. */
export interface Helped {
  readonly outcome: RangeOutcome;
  readonly reply: Reply;
  readonly objects: ItemSnapshot | undefined;
}

export class Sharing {
  readonly setup: Setup;
  /** The first that a helper has reported. */
  trouble: Trouble | undefined;
  failure: ThreadError | undefined;
  /** How many items helpers have replied with, and the caller has not reached. */
  replied = 0;
  /** The items that were offered, and that neither the caller has claimed nor a helper has replied with. */
  outstanding = 0;
  readonly #ports: MessagePort[] = [];
  /** Those that the caller has not passed, in order. */
  #chunks: OwnChunk[] = [];
  readonly #helped = new Map<number, Helped>();
  readonly #replicas = new WeakMap<Reply, Replica>();

  constructor(
    readonly evidence: Evidence,
    readonly planner: Planner,
    readonly feed: Feed,
    readonly wake: () => void,
  ) {
    const { call: { chain, work, job, options }, world, setUps, environment } = evidence;
    const { threads, concurrency, itemMs, isBackground } = planner;
    const hasTotal = chain.end === "fold" || chain.end === "reduce";
    const count = feed.isComplete ? feed.end : MAX_CHUNK_SIZE;
    const setup = this.setup = {
      id: `${uniqueId()} ${performance.now()}`,
      awaitedId: planner.runner.awaitedLoop?.id,
      hasSignal: planner.runner.hasSignal,
      chain,
      argCount: work.args.length,
      job: job?.name,
      setUps,
      layers: world.layers.map(({ sent }) => sent),
      environment,
      rigour: world.rigour,
      readsBuffers: world.readsBuffers,
      stop: sharedWords(1),
      limit: new Float64Array(sharedBuffer(8)).fill(Infinity),
      count,
      maxHelpers: Math.max(1, isBackground ? threads : threads - 1),
      isBackground,
      isVerified: options.verify === true,
      concurrency: Math.max(1, Math.floor(concurrency / threads)),
      hasWaited: planner.runner.hasWaited,
      isLongWork: itemMs * count > 2 * START_MS && count > 2,
      rangeSize: itemMs > 0
        ? Math.ceil(intervalMs(hasTotal ? SLICE_MS : 0, planner.chunkMs) / itemMs)
        : 1,
    };
    noteShared();
    if (hooks.helpLoop !== undefined) return;
    const route: ReplyRoute = relay.toParent === undefined
      ? { kind: "direct", deliver: this.#receive }
      : {
        kind: "ports",
        forFailures: this.#newPort(),
        spare: Array.from({ length: Math.min(setup.maxHelpers, count) }, () => this.#newPort()),
      };
    const ports = route.kind === "ports" ? [route.forFailures, ...route.spare] : [];
    sendToScheduler({ type: "setup", setup, route }, ports);
  }

  /** How far ahead of the caller items are offered, and a stream's are read. */
  windowFor(chunkSize: number): number {
    return (3 * this.setup.maxHelpers + 4) * Math.max(chunkSize, 2);
  }

  /**
   * Keeps the helpers in work. They get the items at the far end of the window, and the caller is left those before.
   * If it runs none, they get the nearest.
   *
   * @throws {Doubt} If an item cannot be copied.
   */
  offerFrom(first: number, callerClaims: boolean): void {
    const { feed, planner, setup: { maxHelpers, chain: { blockSize } } } = this;
    const size = planner.chunkSize;
    const backlog = hooks.helpLoop ? Infinity : maxHelpers * Math.max(1.5 * size, 2);
    const roundDown = (index: number): number => index - index % blockSize;
    const start = roundDown(first + blockSize - 1);
    const horizon = roundDown(start + this.windowFor(size));
    const end = Math.min(horizon, feed.isComplete ? feed.end : roundDown(feed.end));
    const isLast = feed.isComplete && end === feed.end;
    let unclaimed = this.#chunks.reduce((sum, { claims }) => sum + (claims?.unclaimed ?? 0), 0);
    while (true) {
      // A gap that is still growing is left until it makes a chunk.
      const gaps = this.#gaps(start, end).filter(({ from, to }) =>
        to < end || isLast || to - from >= size / 2 || (!callerClaims && from === start)
      );
      const gap = callerClaims ? gaps.at(-1) : gaps.at(0);
      if (gap === undefined || (unclaimed >= backlog && (callerClaims || gap.from > start))) return;
      const range = callerClaims
        ? { from: Math.max(gap.from, roundDown(gap.to - size)), to: gap.to }
        : { from: gap.from, to: Math.min(gap.to, gap.from + size) };
      // The caller would wait for a chunk that it reaches before the helpers have done it.
      const ownBefore = gaps.reduce((sum, { from, to }) => sum + to - from, 0) -
        (range.to - range.from);
      if (callerClaims && !isLast && ownBefore * maxHelpers < unclaimed + 1.5 * size) return;
      const copies = Math.ceil(maxHelpers * (range.to - range.from) / (end - start));
      this.#offer(range, { copies, isNearEnd: isLast });
      unclaimed += range.to - range.from;
    }
  }

  #gaps(start: number, end: number): Range[] {
    const gaps: Range[] = [];
    let from = start;
    for (const chunk of [...this.#chunks, { from: end, to: end }]) {
      if (Math.min(chunk.from, end) > from) gaps.push({ from, to: Math.min(chunk.from, end) });
      from = Math.max(from, chunk.to);
    }
    return gaps;
  }

  #offer({ from, to }: Range, how: Pick<Chunk, "copies" | "isNearEnd">): void {
    const { setup } = this;
    const began = performance.now();
    const items = this.feed.slice(from, to);
    const objects = items && hasParts(items) ? this.evidence.packItems(items, from) : undefined;
    const claims = hooks.helpLoop ? undefined : Claims.allocate(to - from);
    const chunk: Chunk = {
      ...how,
      loopId: setup.id,
      from,
      to,
      claims,
      items: objects?.sent ?? items,
    };
    const packedMs = performance.now() - began;
    if (hooks.helpLoop) hooks.helpLoop(setup as never, chunk as never, this.#receive as never);
    else sendToScheduler({ type: "chunk", chunk }, []);
    this.#chunks.push({
      from,
      to,
      objects,
      claims: claims && new Claims(claims, setup.chain.blockSize),
    });
    this.#chunks.sort((a, b) => a.from - b.from);
    this.outstanding += to - from;
    if (objects !== undefined) this.planner.recordCopying(to - from, packedMs);
    hooks.spent?.("copying", realNow() - packedMs);
  }

  /** Whether the caller may be able to claim `next`. */
  isClaimable(next: number): boolean {
    return this.#chunks.find(({ from, to }) => from <= next && next < to)?.claims?.unclaimed !== 0;
  }

  /** Claims up to `count` items from `next` on for the caller, and returns where they end. */
  claim(next: number, count: number): number {
    while (this.#chunks.length > 0 && this.#chunks[0].to <= next) this.#chunks.shift();
    const [chunk] = this.#chunks;
    if (chunk === undefined || chunk.from > next) {
      return Math.min(next + count, chunk?.from ?? Infinity);
    }
    const { from = 0, to = 0 } =
      count > 0 && chunk.claims?.claim("front", count, next - chunk.from) || {};
    this.outstanding -= to - from;
    return next + to - from;
  }

  /** The range that starts at `next`, if a helper has replied with it. */
  helpedAt(next: number): Helped | undefined {
    return this.#helped.get(next);
  }

  pass({ outcome: { from, to } }: Helped): void {
    this.#helped.delete(from);
    this.replied -= to - from;
  }

  /** The objects of a reply. It returns a promise only if it must import a module first. */
  objectsOf({ reply, objects }: Helped): Replica | Promise<Replica> {
    const build = (): Replica => {
      const below = objects?.snapshot ?? this.evidence.world.top;
      this.#replicas.set(reply, new Replica(below, reply.packed!, { isReply: true }).build());
      return this.#replicas.get(reply)!;
    };
    return this.#replicas.get(reply) ?? loadImports(reply.packed!)?.then(build) ?? build();
  }

  /** Helpers finish the ranges that they have, and claim no more. */
  withdraw(): void {
    this.setup.limit[0] = -1;
  }

  /** Stops the helpers. Those that are running a range have ended it when nothing is `outstanding`. */
  stop(): void {
    for (const { claims } of this.#chunks) {
      const { from = 0, to = 0 } = claims?.claim("front", MAX_CHUNK_SIZE) ?? {};
      this.outstanding -= to - from;
    }
    if (hooks.helpLoop !== undefined) return;
    Atomics.store(this.setup.stop, 0, 1);
    sendToScheduler({ type: "end", loopId: this.setup.id }, []);
  }

  closePorts(): void {
    for (const port of this.#ports) port.close();
  }

  #newPort(): MessagePort {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = ({ data }) => this.#receive(data);
    this.#ports.push(port1);
    return port2;
  }

  readonly #receive = (reply: Reply | HelperLost): void => {
    if ("reason" in reply) this.failure = new ThreadError(`a thread of the loop ${reply.reason}`);
    else {
      this.trouble ??= reply.trouble;
      const objects = this.#chunks.find(({ from }) => from === reply.chunk)?.objects;
      let count = 0;
      for (const outcome of reply.ranges) {
        this.#helped.set(outcome.from, { outcome, reply, objects });
        count += outcome.to - outcome.from;
      }
      this.replied += count;
      this.outstanding -= count;
      if (this.planner.fixed !== undefined) this.planner.record(count, reply.computeMs);
    }
    this.wake();
  };
}
