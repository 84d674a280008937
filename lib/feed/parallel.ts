import { Blocked } from "../sync/wait.ts";
import { Crew, type CrewState } from "./crew.ts";
import {
  Pipeline,
  type PipelineState,
  STATION_ANSWERED,
  STATION_CURSOR,
  STATION_END,
  STATION_LINES,
} from "./pipeline.ts";
import { CHARGE_PER_BYTE, SpanServer } from "./span_server.ts";
import type { Outcome, ServerOptions, Streams } from "./server.ts";
import { type Span, spanText, Splitter } from "./splitter.ts";
import { Store, type StoreState } from "./store.ts";
import { MARGIN } from "./text.ts";
import { workerSource } from "./worker_source.ts";

/** A read of this much is a backlog. Less is served on the spot, as a client is waiting for it. */
export const BACKLOG_BYTES = 16 * 1024;

/**
 * Serves on `threads` threads, and writes exactly what the sequential server would. `source` makes
 * the workers' script.
 */
export async function serveParallel(
  streams: Streams,
  options: ServerOptions,
  source: () => string = workerSource,
): Promise<Outcome> {
  const store = Store.allocate(options.maxBytes, options.threads);
  const inTurn = new SpanServer(new Store(store, 0), streams, options.block);
  const splitter = new Splitter(), text = spanText();
  // The pipeline is built only for a backlog, which keeps a short run as quick as a sequential one.
  for (let count: number | null = 0; count !== null && !inTurn.done;) {
    const span = splitter.finish(count = streams.readSync(splitter.prepare(text)));
    if (count !== null && span.text === text && span.end - MARGIN >= BACKLOG_BYTES) {
      return await new Producer(streams, options, source, { store, inTurn, splitter, span }).run();
    }
    inTurn.serve(span);
  }
  return inTurn.outcome;
}

/** What was served before the first backlog, which is `span`. */
interface Beginning {
  store: StoreState;
  inTurn: SpanServer;
  splitter: Splitter;
  span: Span;
}

/** The main thread: it reads and writes in order, and takes tasks like any other when it can. */
class Producer {
  readonly #streams: Streams;
  readonly #source: () => string;
  readonly #crewState: CrewState;
  readonly #state: PipelineState;
  readonly #crew: Crew;
  readonly #pipeline: Pipeline;
  readonly #inTurn: SpanServer;
  readonly #splitter: Splitter;
  /** Stations published and stations written out, ever. */
  #published = 0;
  #retired = 0;
  /** The most that the feed can hold after any published request. */
  #worstBytes = 0;
  /** A span that was read, and is not yet published or served. */
  #arrived: Span | undefined;
  #reading = false;
  #ended = false;
  #readFailure: { error: unknown } | undefined;
  #watching = false;
  readonly #finished = new AbortController();
  #resume = (): void => {};

  constructor(streams: Streams, options: ServerOptions, source: () => string, begun: Beginning) {
    this.#streams = streams;
    let script: string | undefined;
    this.#source = () => script ??= source();
    this.#crewState = Crew.allocate(options.threads);
    this.#state = Pipeline.allocate(
      options.threads,
      options.block,
      begun.store,
      begun.span.text.bytes,
    );
    this.#crew = new Crew(this.#crewState);
    this.#pipeline = new Pipeline(this.#state, this.#crew, 0);
    this.#inTurn = begun.inTurn;
    this.#splitter = begun.splitter;
    this.#arrived = { text: this.#pipeline.stations[0].text, end: begun.span.end };
  }

  async run(): Promise<Outcome> {
    try {
      while (!this.#inTurn.done && !(this.#ended && this.#idle && !this.#arrived)) {
        if (this.#crew.failure) throw this.#crew.failure;
        if (!this.#step()) await this.#sleep();
      }
    } finally {
      this.#finished.abort();
      this.#pipeline.tasks.close();
    }
    if (this.#readFailure && !this.#inTurn.done) throw this.#readFailure.error;
    const threads = this.#crew.stats, { outcome } = this.#inTurn;
    threads[0].requests += outcome.threads[0].requests;
    threads[0].blocks += outcome.threads[0].blocks;
    return { ...outcome, threads, parallelMs: this.#crew.busyMs };
  }

  get #idle(): boolean {
    return this.#published === this.#retired;
  }

  get #oldestIsAnswered(): boolean {
    const { stations } = this.#pipeline;
    const { header } = stations[this.#retired % stations.length];
    return !this.#idle && Atomics.load(header, STATION_ANSWERED) >= 0;
  }

  /** Does the most urgent thing that can be done, if there is one. */
  #step(): boolean {
    const { tasks, stations } = this.#pipeline;
    if (this.#oldestIsAnswered) return this.#retire();
    if (this.#arrived && this.#admit(this.#arrived)) return true;
    const hasRoom = this.#published - this.#retired < stations.length;
    const mayRead = hasRoom && !this.#reading && !this.#ended && !this.#arrived;
    if (mayRead && (this.#crew.started > 1 || this.#idle)) return this.#read();
    // Feeding the other threads comes before competing with them.
    if (this.#reading && this.#crew.anyWorking && tasks.length <= this.#crewState.size) {
      return false;
    }
    const task = tasks.tryPop();
    if (task !== undefined) this.#pipeline.run(task);
    return task !== undefined;
  }

  #read(): true {
    const { stations } = this.#pipeline;
    const room = this.#splitter.prepare(stations[this.#published % stations.length].text);
    const take = (count: number | null): void => {
      this.#arrived = this.#splitter.finish(count);
      this.#ended = count === null;
    };
    if (this.#crew.started === 1) take(this.#streams.readSync(room));
    else {
      // A blocking read would hold back the answers that workers finish, and hide their failures.
      this.#reading = true;
      this.#streams.read(room).then(take).catch((error) => {
        this.#readFailure = { error };
        this.#ended = true;
      }).then(() => {
        this.#reading = false;
        this.#resume();
      });
    }
    return true;
  }

  /** Publishes a span, or serves it in turn. False if its turn has not come. */
  #admit(span: Span): boolean {
    const { stations, store } = this.#pipeline, index = this.#published % stations.length;
    const bytes = span.end - MARGIN;
    if (this.#idle) this.#worstBytes = store.usedBytes;
    const worstBytes = this.#worstBytes + CHARGE_PER_BYTE * bytes;
    // Which ADD meets the limit depends on all before it, so near the limit there is one order.
    const inTurn = worstBytes > store.maxBytes || span.text !== stations[index].text;
    if (inTurn && !this.#idle) return false;
    this.#arrived = undefined;
    if (inTurn || (this.#idle && bytes < BACKLOG_BYTES)) this.#inTurn.serve(span);
    else {
      this.#worstBytes = worstBytes;
      this.#published++;
      this.#pipeline.publish(index, span.end);
      this.#crew.grow(this.#source, "workPipeline", this.#state);
    }
    return true;
  }

  #retire(): true {
    const index = this.#retired++ % this.#pipeline.stations.length;
    const { header, text } = this.#pipeline.stations[index];
    this.#streams.write(text.bytes.subarray(0, header[STATION_ANSWERED]));
    this.#inTurn.lines += header[STATION_LINES];
    if (header[STATION_CURSOR] < header[STATION_END]) {
      this.#inTurn.serve({ text, end: header[STATION_END] }, header[STATION_CURSOR]);
      if (!this.#inTurn.done) this.#pipeline.releaseLanes(index);
    }
    return true;
  }

  /** Sleeps until a read ends, the oldest station is answered, or a worker fails. */
  #sleep(): Promise<void> {
    if (!this.#watching) {
      this.#watching = true;
      const news = (): true | Blocked =>
        this.#oldestIsAnswered || this.#crew.failure !== undefined || Blocked.untilWoken;
      this.#crew.progress.wait(news, { signal: this.#finished.signal }).then(() => {
        this.#watching = false;
        this.#resume();
      }, () => {});
    }
    return new Promise((resolve) => this.#resume = resolve);
  }
}
