/**
 * The textbook parallel server, to compare the ordered one with. The main thread cuts the input
 * into blocks, and N consumers take them from a queue and answer in whatever order they finish.
 */
import { Queue } from "../queue/queue.ts";
import * as rwLock from "../sync/rw_lock.ts";
import { spawnThread } from "../thread/spawn.ts";
import * as locking from "./locking.ts";
import { Operations } from "./operations.ts";
import { Parser } from "./parser.ts";
import { OP_DONE } from "./request.ts";
import * as responder from "./responder.ts";
import * as spanServer from "./span_server.ts";
import type { Outcome, ServerOptions, Streams } from "./server.ts";
import { type Span, spanText, Splitter } from "./splitter.ts";
import { Store } from "./store.ts";
import { countLines, CR, LF, MARGIN, OPEN_BRACE, REQUEST_LIMIT, Text } from "./text.ts";
import { workerSource } from "./worker_source.ts";

export function consumerSource(): string {
  return workerSource(rwLock, responder, spanServer, locking);
}

export async function serveWithRwLock(streams: Streams, options: ServerOptions): Promise<Outcome> {
  const { threads } = options, capacity = 64 * threads, source = consumerSource();
  const blocks = new Queue<Uint8Array>({ codec: "bytes", capacity, maxBytes: 2 * REQUEST_LIMIT });
  const answers = new Queue<Uint8Array>({ codec: "bytes", capacity });
  const shared = {
    threads,
    store: Store.allocate(options.maxBytes, 1),
    lock: new rwLock.RwLock().handle,
    blocks: blocks.handle,
    answers: answers.handle,
  };
  const consumers = Promise.all(Array.from({ length: threads }, (_, thread) => {
    return spawnThread<Outcome>(source, "consumeBlocks", { ...shared, thread }).result;
  })).finally(() => answers.close());
  try {
    const [outcomes] = await Promise.all([
      consumers,
      produce(streams, options.block, blocks),
      relay(answers, streams),
    ]);
    const errors = outcomes.flatMap(({ firstError }) => firstError ?? []);
    return {
      threads: outcomes.flatMap((outcome) => outcome.threads),
      badRequests: outcomes.reduce((sum, outcome) => sum + outcome.badRequests, 0),
      firstError: errors.sort((a, b) => a.localeCompare(b, "en", { numeric: true }))[0],
      parallelMs: 0,
    };
  } finally {
    blocks.close();
    answers.close();
  }
}

async function produce(
  streams: Streams,
  mostLines: number,
  blocks: Queue<Uint8Array>,
): Promise<void> {
  const splitter = new Splitter(), text = spanText();
  for (let lines = 0, ended = false; !ended;) {
    const count = await streams.read(splitter.prepare(text)), span = splitter.finish(count);
    const end = beforeDone(span), bytes = span.text.bytes.subarray(0, end);
    const hasCr = bytes.includes(CR, MARGIN), cut: Uint8Array[] = [];
    ended = count === null || end < span.end;
    for (let start = MARGIN, at = start; start < end; start = at) {
      let breaks = 0;
      while (at < end && (breaks < mostLines || bytes[at] !== OPEN_BRACE)) {
        const next = bytes.indexOf(LF, at) + 1;
        if (next > 0) breaks++;
        at = next || end;
      }
      const block = bytes.slice(start - locking.BLOCK_HEADER, at);
      new DataView(block.buffer).setFloat64(0, lines);
      lines += hasCr ? countLines(bytes, start, at) : breaks;
      cut.push(block);
    }
    await blocks.pushMany(cut);
  }
  blocks.close();
}

/** Where a span's DONE starts, or else its end. Only a span that could spell one is parsed here. */
function beforeDone({ text, end }: Span): number {
  const bytes = text.bytes.slice(0, end + MARGIN);
  if (!/done|\\u00[4-6]/i.test(new TextDecoder().decode(bytes.subarray(MARGIN, end)))) return end;
  const copy = new Text(bytes), parser = new Parser();
  const operations = new Operations(Operations.allocate(256, 1, 0));
  for (parser.position = MARGIN; parser.position < end;) {
    operations.clear();
    parser.parseBlock(copy, end, 256, operations);
    if (parser.special?.op === OP_DONE) return parser.position;
    if (parser.special) parser.moveTo(bytes, parser.specialEnd);
  }
  return end;
}

/** Writes whole lines only, since a long answer comes in pieces among those of other threads. */
async function relay(answers: Queue<Uint8Array>, streams: Streams): Promise<void> {
  const unfinished: Uint8Array[][] = [];
  for await (const answer of answers) {
    const pieces = unfinished[answer[0]] ??= [], bytes = answer.subarray(1);
    const whole = bytes.lastIndexOf(LF) + 1;
    if (whole > 0) {
      for (const piece of [...pieces.splice(0), bytes.subarray(0, whole)]) streams.write(piece);
    }
    if (whole < bytes.length) pieces.push(bytes.subarray(whole));
  }
}
