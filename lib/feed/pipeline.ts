/**
 * The work that any thread of the parallel server can do, as tasks in one queue.
 *
 * The main thread reads spans into a ring of stations. A thread that takes a station's parse task
 * parses one block, and puts the task back if requests remain. A lane of a station can be applied
 * once the station is parsed and the station before has applied that lane: each of the two events
 * adds 1 to a counter, and whoever comes second goes on. So nobody waits for a turn, and each shard
 * sees its operations in input order. Whoever applies a station's last lane writes the responses
 * over the requests.
 *
 * A station whose parsing stopped at a FEED, a DONE or a bad request keeps its lanes, until the main
 * thread has served the rest of it.
 */
import { Queue } from "../queue/queue.ts";
import { type Handle, LINE_WORDS, sharedWords } from "../sync/handle.ts";
import { Crew, type CrewOrder } from "./crew.ts";
import { MOST_LANES, Operations, type OperationsState, SHORTEST_OPERATION } from "./operations.ts";
import { Parser } from "./parser.ts";
import { Store, type StoreState } from "./store.ts";
import { MARGIN, SPAN_BYTES, Text } from "./text.ts";

/** A station's header. Parsing has reached CURSOR, past LINES line breaks, and stopped if not END. */
export const STATION_CURSOR = 0;
export const STATION_END = 1;
export const STATION_LINES = 2;
export const STATION_LANES_LEFT = 3;
/** The end of the responses, or -1 until they are written. */
export const STATION_ANSWERED = 4;
/** A counter for each lane, odd while one of its two events has happened. */
export const STATION_ARRIVALS = LINE_WORDS;
/** A task is its station times this, plus a lane or `PARSE_TASK`. */
export const TASKS_PER_STATION = MOST_LANES + 1;
export const PARSE_TASK = MOST_LANES;

export interface PipelineState {
  readonly store: StoreState;
  readonly tasks: Handle<string>;
  readonly block: number;
  readonly lanes: number;
  readonly stations: { header: Int32Array; bytes: Uint8Array; operations: OperationsState }[];
}

export interface Station {
  readonly header: Int32Array;
  readonly text: Text;
  readonly operations: Operations;
}

export class Pipeline {
  readonly tasks: Queue<number>;
  readonly stations: readonly Station[];
  readonly store: Store;
  readonly #block: number;
  readonly #lanes: number;
  readonly #crew: Crew;
  readonly #thread: number;
  readonly #parser = new Parser();

  /** `first` becomes the text of the first station. */
  static allocate(
    threads: number,
    block: number,
    store: StoreState,
    first: Uint8Array,
  ): PipelineState {
    const lanes = threads === 1 ? 1 : Math.min(MOST_LANES, 2 ** Math.ceil(Math.log2(2 * threads)));
    const capacity = Math.ceil(SPAN_BYTES / SHORTEST_OPERATION);
    const stations = Array.from({ length: threads + Math.min(threads + 4, 36) }, (_, i) => ({
      header: sharedWords(STATION_ARRIVALS + lanes),
      bytes: i === 0 ? first : new Uint8Array(new SharedArrayBuffer(first.length)),
      operations: Operations.allocate(capacity, lanes, store.seed),
    }));
    stations[0].header.fill(1, STATION_ARRIVALS);
    const room = 2 ** Math.ceil(Math.log2(stations.length + lanes));
    const tasks = new Queue({ capacity: room, codec: "int32" }).handle;
    return { store, tasks, block: Math.min(block, capacity), lanes, stations };
  }

  constructor(state: PipelineState, crew: Crew, thread: number) {
    this.tasks = Queue.from(state.tasks);
    this.store = new Store(state.store, thread);
    this.stations = state.stations.map(({ header, bytes, operations }) => (
      { header, text: new Text(bytes), operations: new Operations(operations) }
    ));
    this.#block = state.block;
    this.#lanes = state.lanes;
    this.#crew = crew;
    this.#thread = thread;
  }

  /** Offers the span that was read into a station. Stations are published in ring order. */
  publish(index: number, end: number): void {
    const { header, operations } = this.stations[index];
    header[STATION_CURSOR] = MARGIN;
    header[STATION_END] = end;
    header[STATION_LINES] = 0;
    header[STATION_LANES_LEFT] = this.#lanes;
    header[STATION_ANSWERED] = -1;
    operations.clear();
    this.#offer(index, PARSE_TASK);
  }

  /** Lets the next station have the lanes that a stopped one kept. */
  releaseLanes(index: number): void {
    const next = (index + 1) % this.stations.length;
    for (let lane = 0; lane < this.#lanes; lane++) {
      if (this.#arrive(next, lane)) this.#offer(next, lane);
    }
  }

  run(task: number): void {
    const lane = task % TASKS_PER_STATION, began = performance.now();
    let index = (task - lane) / TASKS_PER_STATION;
    if (lane === PARSE_TASK) this.#parse(index);
    else while (index >= 0) index = this.#apply(index, lane);
    this.#crew.countTime(this.#thread, performance.now() - began);
  }

  #offer(index: number, lane: number): void {
    this.tasks.pushSync(index * TASKS_PER_STATION + lane);
  }

  #arrive(index: number, lane: number): boolean {
    return (Atomics.add(this.stations[index].header, STATION_ARRIVALS + lane, 1) & 1) === 1;
  }

  #parse(index: number): void {
    const { header, text, operations } = this.stations[index], parser = this.#parser;
    const end = header[STATION_END];
    let more: boolean;
    parser.position = header[STATION_CURSOR];
    parser.lines = header[STATION_LINES];
    do {
      this.#crew.countBlock(this.#thread, parser.parseBlock(text, end, this.#block, operations));
      more = parser.position < end && parser.special === undefined;
      // With no other task waiting, putting this one back would only wake a thread to fight for it.
    } while (more && this.tasks.length === 0);
    header[STATION_CURSOR] = parser.position;
    header[STATION_LINES] = parser.lines;
    if (more) return this.#offer(index, PARSE_TASK);
    for (let lane = 0; lane < this.#lanes; lane++) {
      const next = this.#arrive(index, lane) ? this.#apply(index, lane) : -1;
      if (next >= 0) this.#offer(next, lane);
    }
  }

  /** Applies a lane, and gives the next station if that can now apply it too, or else -1. */
  #apply(index: number, lane: number): number {
    const { header, text, operations } = this.stations[index];
    const next = (index + 1) % this.stations.length;
    operations.apply(lane, this.store, text.view);
    const ready = header[STATION_CURSOR] === header[STATION_END] && this.#arrive(next, lane);
    if (Atomics.sub(header, STATION_LANES_LEFT, 1) === 1) {
      Atomics.store(header, STATION_ANSWERED, operations.format(text.view, text.view, 0));
      this.#crew.progress.wake();
    }
    return ready ? next : -1;
  }
}

/** The entry of a worker thread. */
export function workPipeline(order: CrewOrder<PipelineState>): void {
  const pipeline = new Pipeline(order.work, Crew.join(order), order.thread);
  for (let task; (task = pipeline.tasks.popSync()) !== undefined;) pipeline.run(task);
}
