/** A consumer of the textbook server, which locks the whole feed for each request. */
import { Queue } from "../queue/queue.ts";
import type { Handle } from "../sync/handle.ts";
import { RwLock } from "../sync/rw_lock.ts";
import { SpanServer } from "./span_server.ts";
import type { Outcome } from "./server.ts";
import { Store, type StoreState } from "./store.ts";
import { MARGIN, SPAN_BYTES, Text } from "./text.ts";

/** A block starts with the number of lines before it, a double. An answer starts with its thread. */
export const BLOCK_HEADER = 8;

export interface ConsumerOrder {
  readonly thread: number;
  readonly threads: number;
  readonly store: StoreState;
  readonly lock: Handle<"RwLock">;
  readonly blocks: Handle<string>;
  readonly answers: Handle<string>;
}

export function consumeBlocks(order: ConsumerOrder): Outcome {
  const blocks = Queue.from<Uint8Array>(order.blocks),
    answers = Queue.from<Uint8Array>(order.answers);
  const answer = new Uint8Array(1 + SPAN_BYTES).fill(order.thread, 0, 1);
  const write = (bytes: Uint8Array): void => {
    for (let at = 0; at < bytes.length; at += SPAN_BYTES) {
      const piece = bytes.subarray(at, at + SPAN_BYTES);
      answer.set(piece, 1);
      answers.pushSync(answer.subarray(0, 1 + piece.length));
    }
  };
  const sharing = { lock: RwLock.from(order.lock), threads: order.threads };
  const server = new SpanServer(new Store(order.store, 0), { write }, 1, sharing);
  let text = new Text(new Uint8Array(0)), taken = 0;
  for (let block; (block = blocks.popSync()) !== undefined; taken++) {
    const end = MARGIN + block.length - BLOCK_HEADER;
    if (end + MARGIN > text.bytes.length) text = new Text(new Uint8Array(2 * end));
    text.bytes.set(block, MARGIN - BLOCK_HEADER);
    server.lines = text.view.getFloat64(MARGIN - BLOCK_HEADER);
    text.bytes[MARGIN - 1] = text.bytes[end] = 0;
    server.serve({ text, end });
  }
  server.outcome.threads[0].blocks = taken;
  return server.outcome;
}
