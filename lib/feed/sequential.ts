import { SpanServer } from "./span_server.ts";
import type { Outcome, Streams } from "./server.ts";
import { spanText, Splitter } from "./splitter.ts";
import { Store } from "./store.ts";

/** Serves until DONE or the end of the input, with no other thread. */
export function serveSequential(streams: Streams, maxBytes: number): Outcome {
  const server = new SpanServer(new Store(Store.allocate(maxBytes, 1), 0), streams);
  const splitter = new Splitter(), text = spanText();
  for (let count: number | null = 0; count !== null && !server.done;) {
    count = streams.readSync(splitter.prepare(text));
    server.serve(splitter.finish(count));
  }
  return server.outcome;
}
