/**
 * A thread of the ordered server. It owns a span from reading it to writing its answers, and takes
 * turns with the other threads only for the read, the admission, each lane of the store, and the write.
 * Requests of one timestamp share a lane, so they are applied in the order of the input.
 */
import { LANES } from "../../kernel/layout.ts";
import { OP_FEED } from "../../protocol/request.ts";
import type { Span } from "../../protocol/splitter.ts";
import type { ParsedSpan, Special } from "../parser.ts";
import type { ServerRun, Streams } from "../run.ts";
import { groupSize } from "../snapshots.ts";
import { type SpanPosition, SpanServer } from "../span_server.ts";
import { ADMITTED, FIRST_LANE, Stopped, Turns, type TurnsState, WRITTEN } from "./turns.ts";

export interface OrderedRun extends ServerRun {
  readonly turns: TurnsState;
  /** Doubles, written only by the span whose turn it is to be admitted. */
  readonly admission: SharedArrayBuffer;
}

const SPANS = 0;
const LINES = 1;
const SAW_DONE = 2;
/** The number of the span after the last one that held a FEED. */
const AFTER_LAST_FEED = 3;
export const ADMISSION_BYTES = 4 * 8;

/** For how many spans after a FEED the reader looks out for more. */
const FEED_MEMORY = 16;
/** The failure of a thread that found stdout closed. */
export const OUTPUT_CLOSED = "the output is closed";

export class OrderedThread {
  readonly #thread: number;
  readonly #block: number;
  readonly #isMultithreaded: boolean;
  readonly #admission: Float64Array;
  readonly #turns: Turns;
  readonly #server: SpanServer;
  #holdsInput = false;
  #writingMs = 0;

  constructor(run: OrderedRun, thread: number, streams: Streams) {
    this.#thread = thread;
    this.#block = run.block;
    this.#isMultithreaded = run.store.threads > 1;
    this.#admission = new Float64Array(run.admission);
    this.#turns = new Turns(run.turns);
    this.#server = new SpanServer(run, thread, {
      readSync: (buffer) => streams.readSync(buffer),
      write: (bytes) => {
        this.#turns.waitFor(WRITTEN);
        const began = performance.now();
        streams.write(bytes);
        this.#writingMs += performance.now() - began;
      },
    });
  }

  /**
   * Serves until the run is over. `betweenSpans` is called where no other thread waits for this one.
   * An error ends the run for all threads, and is thrown.
   */
  serve(betweenSpans?: () => void): void {
    try {
      while (this.#serveNextSpan()) {
        if (!this.#holdsInput) betweenSpans?.();
      }
      this.#turns.stop();
    } catch (error) {
      if (error instanceof Stopped) return;
      const closed = error instanceof Deno.errors.BrokenPipe;
      this.#turns.stop(closed ? OUTPUT_CLOSED : `thread ${this.#thread} failed: ${error}`);
      throw error;
    }
  }

  /** Returns whether more spans follow. */
  #serveNextSpan(): boolean {
    const turns = this.#turns;
    const { reader, parser, output, statistics } = this.#server;
    if (!this.#holdsInput) turns.lockInput();
    turns.takeTicket();
    const span = this.#read();
    const isLast = reader.ended;
    this.#holdsInput = isLast || !reader.canHandOver;
    if (!this.#holdsInput) turns.unlockInput();

    const began = performance.now() - turns.waitedMs - this.#writingMs;
    const parsed = parser.parse(span, this.#block);
    const inParallel = this.#applyAndAnswer(parsed);
    const busyMs = performance.now() - turns.waitedMs - this.#writingMs - began;
    output.flush();
    turns.waitFor(WRITTEN);
    const requests = parsed.operations + parsed.specials.length;
    statistics.countSpan(requests, parsed.blocks, inParallel ? busyMs : 0);
    statistics.noteWaits(turns.waits);
    turns.pass(WRITTEN);
    return !isLast && !parsed.done;
  }

  #read(): Span {
    const { reader } = this.#server;
    if (this.#thread === 0 && !reader.hasBacklog) {
      // Only the main thread can end the process, so it must not block on an idle client while an
      // earlier span may yet end the run. Input that fills every read is a file, and never blocks.
      this.#waitUnlessDone(reader.hadShortRead ? WRITTEN : ADMITTED);
    }
    try {
      return reader.next(this.#cutAfterFeeds);
    } catch (error) {
      // What came before is answered first, and after a DONE the error does not matter.
      this.#waitUnlessDone(WRITTEN);
      throw error;
    }
  }

  /** Waits for the span before to pass `stage`. After a DONE, that is a wait for the run to stop. */
  #waitUnlessDone(stage: number): void {
    this.#turns.waitFor(stage);
    if (this.#admission[SAW_DONE]) this.#turns.waitForStop();
  }

  /** FEEDs are far more work than their bytes suggest, so each thread gets few at a time. */
  readonly #cutAfterFeeds = (start: number, end: number): number => {
    const admission = this.#admission;
    const { kernel } = this.#server.store;
    // These reads race with an admission. Any value will do: it only decides how work is shared.
    const afterLastFeed = admission[AFTER_LAST_FEED];
    const feedsLately = afterLastFeed > 0 && admission[SPANS] - afterLastFeed < FEED_MEMORY;
    if (!this.#isMultithreaded || !feedsLately) return end;
    return kernel.afterFeeds(start, end, groupSize(kernel.charged()));
  };

  /** Returns whether other threads could work meanwhile. */
  #applyAndAnswer(parsed: ParsedSpan): boolean {
    const turns = this.#turns;
    const { store, snapshots } = this.#server;
    const cost = store.kernel.dealToLanes();
    const feeds = parsed.specials.filter(({ request }) => request.op === OP_FEED);
    this.#waitUnlessDone(ADMITTED);
    const place = this.#admit(parsed, feeds);
    // Earlier spans are charged for in full and later ones not begun, so this bounds the feed.
    const charged = store.kernel.charged() + cost;
    if (charged > store.maxBytes || (feeds.length > 0 && snapshots.capacity(charged) === 0)) {
      // Which ADD meets the limit depends on every request before it, and a huge feed is not copied.
      turns.waitFor(WRITTEN);
      this.#server.serveOneByOne(parsed, place);
      return false;
    }
    store.kernel.charge(cost);
    turns.pass(ADMITTED);
    this.#serveByLanes(parsed, place, feeds, charged);
    return true;
  }

  #admit({ lines, done }: ParsedSpan, feeds: Special[]): SpanPosition {
    const admission = this.#admission;
    const place = { span: admission[SPANS]++, line: admission[LINES] };
    admission[LINES] += lines;
    if (feeds.length > 0) admission[AFTER_LAST_FEED] = admission[SPANS];
    if (done) admission[SAW_DONE] = 1;
    return place;
  }

  #serveByLanes(parsed: ParsedSpan, place: SpanPosition, feeds: Special[], charged: number): void {
    const { snapshots, output } = this.#server;
    const capacity = snapshots.capacity(charged);
    let answered = 0;
    let listed = 0;
    const applyNextGroup = (): void => {
      const group = feeds.slice(listed, listed + capacity);
      const isLast = listed + capacity >= feeds.length;
      if (group.length > 0) snapshots.begin(group.length, charged);
      this.#applyGroup(group, isLast ? parsed.operations : undefined);
    };
    applyNextGroup();
    for (const { request, index, line } of parsed.specials) {
      output.answer(answered, index);
      answered = index;
      if (request.op !== OP_FEED) {
        this.#server.refuse(place, line, request.id, request.error!);
        continue;
      }
      snapshots.list(listed++ % capacity, request.id, output);
      if (listed % capacity === 0 && listed < feeds.length) applyNextGroup();
    }
    output.answer(answered, parsed.operations);
  }

  /**
   * Lane by lane, applies what comes before each FEED of the group and copies the lane for it. The
   * span's last group is given its number of operations: it applies the rest, and lets each lane go.
   */
  #applyGroup(feeds: Special[], operations: number | undefined): void {
    const turns = this.#turns;
    const { store: { kernel }, snapshots } = this.#server;
    for (let lane = 0; lane < LANES; lane++) {
      turns.waitFor(FIRST_LANE + lane);
      for (let i = 0; i < feeds.length; i++) {
        kernel.applyLane(lane, feeds[i].index);
        snapshots.copyLane(i, lane);
      }
      if (operations === undefined) continue;
      kernel.applyLane(lane, operations);
      turns.pass(FIRST_LANE + lane);
    }
    kernel.refund();
  }
}
