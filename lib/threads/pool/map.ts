import { checkSource, type Source } from "../../sync/stream/source.ts";
import { StageRunner } from "../../sync/stream/stage_runner.ts";

interface Mapping {
  ordered: boolean;
  maxInFlight: number;
  keepOpen: boolean;
  signal: AbortSignal | undefined;
}

/** The body of `WorkerPool.map`. */
export async function* mapSource<In, Out>(
  source: Source<In>,
  run: (item: In) => Promise<Out>,
  { ordered, maxInFlight: concurrency, keepOpen, signal }: Mapping,
): AsyncGenerator<Out, void, undefined> {
  const work = (item: unknown): Promise<unknown> =>
    run(item as In).then((value) => ({ value }), (error) => ({ error }));
  let failure: Error | undefined;
  let lost = 0;
  signal?.throwIfAborted();
  const runner = new StageRunner({
    sources: [checkSource(source)],
    keepOpen,
    stages: [{ name: "map", work, concurrency, buffer: 1, ordered, drops: false }],
    yields: true,
    onError: (error) => failure = error,
    onEvent: ({ type }) => lost += Number(type === "dropped"),
  });
  const abort = (): void => runner.abort();
  signal?.addEventListener("abort", abort);
  try {
    for await (
      const outcome of runner.results() as AsyncIterable<{ value: Out } | { error: unknown }>
    ) {
      if ("error" in outcome) throw outcome.error;
      yield outcome.value;
    }
  } finally {
    signal?.removeEventListener("abort", abort);
    if (keepOpen && lost > 0) {
      console.error(`WorkerPool.map read ${lost} items ahead that its source could not take back`);
    }
  }
  signal?.throwIfAborted();
  if (failure) throw failure.cause;
}
