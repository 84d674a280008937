/**
 * Moves items from sources through stages: the engine of Pipeline and of `WorkerPool.map`.
 *
 * Every change ends in `#pump`, which moves whatever can move. An item is always in exactly one
 * place (a source's intake, a stage's buffer, a call, or a stage's results), and is counted at the
 * moment that it leaves the last of them.
 */
import { nextTurn, TimeSlice } from "../../support/event_loop.ts";
import { type Counts, ProcessorError, SourceError, zeroCounts } from "./errors.ts";
import { leaseOf } from "./leases.ts";
import { giveBack, Intake, readersOf, type Source, type SourceReader } from "./source.ts";
import { Stage, type StagedItem, type StageSettings } from "./stage.ts";

/** What a pipeline tells its `onEvent`. `stage` is a stage's name, or `"source"`. */
export type PipelineEvent =
  | { type: "started" | "stopped"; stage: string }
  | { type: "dropped"; stage: string; id: number; item: unknown };

export interface RunnerSettings {
  readonly sources: readonly Source<unknown>[];
  /** Sources that are not the user's to keep open. */
  readonly producers?: readonly SourceReader<unknown>[];
  /** Leaves the sources open, reads no further ahead than the stages' concurrency needs, and gives back. */
  readonly keepOpen: boolean;
  readonly stages: readonly StageSettings[];
  /** Whether the last stage's results are read with `take`, or are of no interest. */
  readonly yields: boolean;
  readonly onError: (error: SourceError | ProcessorError) => void;
  readonly onEvent?: (event: PipelineEvent) => void;
  readonly counts?: Counts;
}

/** Items between two readings of the clock. */
const ITEMS_PER_LOOK = 256;

export class StageRunner {
  readonly done: Promise<void>;
  readonly #counts: Counts;
  readonly #settings: RunnerSettings;
  readonly #stages: Stage[];
  readonly #intakes: Intake<unknown>[];
  readonly #finish: () => void;
  #sources: "open" | "closing" | "closed" | "stopped" = "open";
  #aborted = false;
  #pumping = false;
  #again = false;
  #resting = false;
  #turn = 0;
  #nextId = 0;
  /** Whether the loop over the results is waiting for one. */
  #isWanted = false;
  /** A source that never waits, before stages that never do, would keep the event loop from turning. */
  readonly #slice = new TimeSlice(ITEMS_PER_LOOK);
  /** Items that an abort found on their way, and that go back to their queues in order. */
  readonly #undelivered: [StagedItem, Stage][] = [];
  /** Whether it reads no further ahead than its calls need. */
  readonly #readsOnDemand: boolean;
  /** Leases that are being ended, which `done` waits for. */
  readonly #endings = new Set<Promise<void>>();
  #wakeTaker = (): void => {};

  constructor(settings: RunnerSettings) {
    ({ promise: this.done, resolve: this.#finish } = Promise.withResolvers<void>());
    this.#settings = settings;
    this.#counts = settings.counts ?? zeroCounts();
    this.#stages = settings.stages.map((each) => new Stage(each));
    const readers = [
      ...readersOf(settings.sources, settings.keepOpen),
      ...settings.producers ?? [],
    ];
    this.#readsOnDemand = settings.keepOpen || readers.some(({ isLeasing }) => isLeasing);
    this.#intakes = readers.map((reader) => new Intake(reader, () => this.#pump()));
    // Not at once, so that handlers and functions can use the object that is being made.
    queueMicrotask(() => {
      for (const stage of ["source", ...settings.stages.map(({ name }) => name)]) {
        settings.onEvent?.({ type: "started", stage });
      }
      this.#pumping = false;
      this.#pump();
    });
    this.#pumping = true;
  }

  /** Stops reading. What has been read goes on. */
  close(): void {
    if (this.#sources !== "open") return;
    this.#sources = "closing";
    // Not at once, since a source cannot be closed from within its own step.
    Promise.resolve().then(() => Promise.all(this.#intakes.map((intake) => intake.close()))).then(
      () => {
        this.#sources = "closed";
        this.#pump();
      },
    );
  }

  /** Stops reading, and drops everything that no call is processing. */
  abort(): void {
    this.#aborted = true;
    this.close();
    this.#pump();
  }

  /** The last stage's results. Leaving the loop aborts. */
  async *results(): AsyncGenerator<unknown, void, undefined> {
    const last = this.#stages.at(-1)!;
    try {
      while (!last.stopped && !this.#aborted) {
        if (last.next === undefined) {
          await new Promise<void>((resolve) => {
            this.#wakeTaker = resolve;
            this.#isWanted = true;
            if (this.#readsOnDemand) this.#pump();
          });
        } else {
          const { value, lease } = last.takeNext();
          lease?.pass();
          this.#counts.processed++;
          this.#isWanted = false;
          this.#pump();
          yield value;
        }
      }
    } finally {
      this.abort();
      await this.done;
    }
  }

  #pump(): void {
    this.#again = true;
    if (this.#pumping) return;
    this.#pumping = true;
    while (this.#again) {
      this.#again = false;
      for (let i = this.#stages.length - 1; i >= 0; i--) {
        this.#advance(this.#stages[i], this.#stages[i + 1]);
      }
      this.#read();
    }
    this.#noteStops();
    this.#pumping = false;
    if (this.#again) return this.#pump();
    const last = this.#stages.at(-1)!;
    if (last.next !== undefined || last.stopped || this.#aborted) this.#wakeTaker();
  }

  #rest(): void {
    this.#resting = true;
    nextTurn(() => {
      this.#slice.restart();
      this.#resting = false;
      this.#pump();
    });
  }

  /** Takes at most one item, from the sources in turn. */
  #read(): void {
    const [first] = this.#stages;
    const intakes = this.#intakes;
    const room = first.hasRoom || first.settings.drops || this.#aborted;
    const mayRead = room && this.#sources === "open" && !this.#resting && this.#isInDemand();
    for (let i = 0; i < intakes.length; i++) {
      const intake = intakes[this.#turn = (this.#turn + 1) % intakes.length];
      if (mayRead) intake.request(1);
      if (intake.failure) {
        const { error } = intake.failure;
        intake.failure = undefined;
        this.#settings.onError(new SourceError(error));
      }
      if (room && intake.items.length > 0) return this.#accept(intake);
    }
  }

  #isInDemand(): boolean {
    const { keepOpen, yields, stages } = this.#settings;
    if (!this.#readsOnDemand) return true;
    const { accepted, processed, failed, dropped } = this.#counts;
    const calls = stages.reduce((sum, { concurrency }) => sum + concurrency, 0);
    const width = keepOpen ? calls - stages.length + 1 : calls;
    return accepted - processed - failed - dropped < width && (this.#isWanted || !yields);
  }

  #accept({ items, reader: { origin } }: Intake<unknown>): void {
    const value = items.pop();
    const taken = origin && { item: value, from: origin };
    this.#counts.accepted++;
    if (!this.#resting && this.#slice.isOver()) this.#rest();
    const lease = leaseOf(value);
    this.#handOver({ id: this.#nextId++, value, taken, lease, state: "waiting" }, this.#stages[0]);
  }

  #handOver(item: StagedItem, stage: Stage): void {
    this.#again = true;
    if (stage.hasRoom && !stage.stopped && !this.#aborted) stage.waiting.push(item);
    else this.#drop(item, stage);
  }

  #drop(item: StagedItem, stage: Stage): void {
    if (this.#aborted && (item.taken || item.lease)) {
      return void this.#undelivered.push([item, stage]);
    }
    if (item.lease) this.#waitFor(item.lease.giveBack());
    this.#countDropped(item, stage);
  }

  #waitFor(ending: Promise<void>): void {
    this.#endings.add(ending);
    ending.then(() => this.#endings.delete(ending));
  }

  #giveBackUndelivered(): void {
    for (const [item, stage] of this.#undelivered.splice(0).sort(([a], [b]) => a.id - b.id)) {
      if (item.lease) this.#waitFor(item.lease.giveBack());
      if (item.lease || giveBack(item.taken!.from, item.taken!.item)) this.#counts.accepted--;
      else this.#countDropped(item, stage);
    }
  }

  #countDropped({ id, value }: StagedItem, stage: Stage): void {
    this.#counts.dropped++;
    this.#settings.onEvent?.({ type: "dropped", stage: stage.settings.name, id, item: value });
  }

  #advance(stage: Stage, following: Stage | undefined): void {
    while (stage.next !== undefined) {
      if (this.#aborted) this.#drop(stage.takeNext(), stage);
      else if (following?.hasRoom || following?.settings.drops) {
        this.#handOver(stage.takeNext(), following);
      } else break;
    }
    while (this.#aborted && stage.waiting.length > 0) this.#drop(stage.waiting.shift()!, stage);
    for (let item; !this.#aborted && (item = stage.start());) {
      this.#call(stage, item, following !== undefined || this.#settings.yields);
    }
  }

  #call(stage: Stage, item: StagedItem, goesOn: boolean): void {
    const succeed = (value: unknown): void => {
      const through = !goesOn || value === undefined;
      if (through) this.#counts.processed++;
      if (through) item.lease?.pass();
      item.value = through ? undefined : value;
      stage.finish(item, through ? "gone" : "finished");
      this.#pump();
    };
    const fail = (error: unknown): void => {
      stage.finish(item, "gone");
      // A call that gives up because of the abort has not failed.
      if (this.#aborted && error === StageRunner.cancelled) this.#drop(item, stage);
      else {
        this.#counts.failed++;
        if (item.lease) this.#waitFor(item.lease.fail(error));
        this.#settings.onError(
          new ProcessorError(stage.settings.name, error, [item.id], [item.value]),
        );
      }
      this.#pump();
    };
    let result: unknown;
    try {
      result = stage.settings.work(item.value);
      // Inside the try, since looking for `then` can run a getter.
      if (typeof (result as Promise<unknown>)?.then === "function") {
        return void Promise.resolve(result).then(succeed, fail);
      }
    } catch (error) {
      return fail(error);
    }
    succeed(result);
  }

  /** The reason to give to signals that an abort of the runner aborts. */
  static readonly cancelled: DOMException = new DOMException(
    "the pipeline was aborted",
    "AbortError",
  );

  #noteStops(): void {
    if (this.#sources !== "stopped") {
      const over = this.#sources === "closed" ||
        (this.#sources === "open" &&
          this.#intakes.every(({ ended, pending }) => ended && !pending));
      if (!over || this.#intakes.some(({ items }) => items.length > 0)) return;
      this.#sources = "stopped";
      this.#settings.onEvent?.({ type: "stopped", stage: "source" });
    }
    for (const stage of this.#stages) {
      if (stage.stopped) continue;
      if (stage.next !== undefined || !stage.empty) return;
      stage.stopped = true;
      this.#settings.onEvent?.({ type: "stopped", stage: stage.settings.name });
    }
    this.#giveBackUndelivered();
    if (this.#endings.size === 0) this.#finish();
    else Promise.all(this.#endings).then(() => this.#finish());
  }
}
