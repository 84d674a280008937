/** The parts with which one thread serves spans. */
import {
  LANES,
  OP_BYTES,
  OP_CONTAINS,
  OP_ID,
  OP_ID_LENGTH,
  OP_KIND,
  WORK_OPERATIONS,
} from "../kernel/layout.ts";
import { OP_FEED } from "../protocol/request.ts";
import { feedFullMessage, Store } from "../store/store.ts";
import { Output } from "./output.ts";
import { type ParsedSpan, Parser } from "./parser.ts";
import { SpanReader } from "./reader.ts";
import { buffersOf, type ServerRun, type Streams } from "./run.ts";
import { Snapshots } from "./snapshots.ts";
import { Statistics } from "./statistics.ts";

/** Where a span stands in the input: how many spans and lines came before it. */
export interface SpanPosition {
  readonly span: number;
  readonly line: number;
}

export class SpanServer {
  readonly store: Store;
  readonly reader: SpanReader;
  readonly parser: Parser;
  readonly output: Output;
  readonly snapshots: Snapshots;
  readonly statistics: Statistics;

  constructor(run: ServerRun, thread: number, streams: Streams) {
    const buffers = buffersOf(run.store, thread);
    this.store = new Store(run.store, thread);
    this.reader = new SpanReader(run.reader, this.store, buffers, streams);
    this.parser = new Parser(this.store);
    this.output = new Output(this.store, buffers.output, streams.write);
    this.snapshots = new Snapshots(this.store.kernel, buffers.snapshots);
    this.statistics = new Statistics(run.statistics, thread);
  }

  /** Answers a bad request that starts `line` lines into its span. */
  refuse(place: SpanPosition, line: number, id: string, cause: string): void {
    const message = `line ${place.line + line + 1}: ${cause}`;
    this.statistics.countBadRequest(place.span, message);
    this.output.refuse(id, message);
  }

  /** Applies and answers a span request by request, and checks each ADD against the limit. No other thread is in the store. */
  serveOneByOne(parsed: ParsedSpan, place: SpanPosition): void {
    const { operations, specials } = parsed;
    let index = 0;
    let lines: number[] | undefined;
    const serveUpTo = (end: number): void => {
      for (; index < end; index++) {
        if (this.#tryApply(index)) {
          this.output.answer(index, index + 1);
          continue;
        }
        lines ??= this.parser.linesOfOperations(parsed.span);
        this.refuse(place, lines[index], this.#idOf(index), feedFullMessage(this.store.maxBytes));
      }
    };
    for (const { request, index: before, line } of specials) {
      serveUpTo(before);
      if (request.op === OP_FEED) this.#list(request.id);
      else this.refuse(place, line, request.id, request.error!);
    }
    serveUpTo(operations);
  }

  #field(index: number, offset: number): number {
    const { view, workspace } = this.store;
    return view.getUint32(workspace + WORK_OPERATIONS + index * OP_BYTES + offset, true);
  }

  #idOf(index: number): string {
    const start = this.#field(index, OP_ID);
    const end = start + this.#field(index, OP_ID_LENGTH);
    return new TextDecoder().decode(this.store.bytes.subarray(start, end));
  }

  #tryApply(index: number): boolean {
    const { store } = this;
    const { kernel } = store;
    const isWrite = this.#field(index, OP_KIND) !== OP_CONTAINS;
    if (isWrite && !store.tryCharge(kernel.chargeOf(index))) return false;
    kernel.applyOne(index);
    if (isWrite) kernel.refund();
    return true;
  }

  #list(id: string): void {
    const { snapshots, output } = this;
    const charged = this.store.kernel.charged();
    if (snapshots.capacity(charged) === 0) return output.listStore(id);
    snapshots.begin(1, charged);
    for (let lane = 0; lane < LANES; lane++) snapshots.copyLane(0, lane);
    snapshots.list(0, id, output);
  }
}
