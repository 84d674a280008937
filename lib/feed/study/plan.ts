/** The feed server's study: the main grid, the same with `--start all`, and a smaller study for each question. */
import type { Job, Plan, Setting, Study } from "../../study/plan/plan.ts";

/** The grid of the feed study. */
export interface FeedGrid {
  /** Numbers of requests. */
  sizes: number[];
  /** Thread counts. The sequential run is always added. */
  threads: number[];
  /** Timed runs of each setting of the main study. */
  runs: number;
  /** Makes the side studies small. */
  quick: boolean;
}

export const FEED_GRID: FeedGrid = {
  sizes: [50_000, 100_000, 500_000, 1_000_000],
  threads: [1, 2, 4, 6, 8],
  runs: 20,
  quick: false,
};
const SIDE_RUNS = 8;

/** The plan that `graph` carries out. */
export function feedPlan({ sizes, threads, runs, quick }: FeedGrid): Plan {
  const inputs: Record<string, Job> = {};
  const evenBlock = (size: number, count: number): number => Math.max(1, Math.ceil(size / count));

  function job(
    size: number,
    count: number,
    { mix = "mixed", block = evenBlock(size, count), flags = [] as string[] } = {},
  ): Job {
    const stdin = `${mix}-${size}.txt`;
    inputs[stdin] = { own: true, argv: ["generate", `${size}`, "--mix", mix] };
    const args = count === 0 ? [] : [`${count}`, `${block}`, ...flags];
    const threadsFrom = '"threadsStarted":(\\d+)';
    return { own: true, argv: ["twitter", ...args, "--stats"], stdin, threadsFrom };
  }

  function line(
    labels: Record<string, string>,
    counts: number[],
    make: (count: number) => Job,
  ): Setting[] {
    return [0, ...counts].map((count) => ({ labels, threads: count, job: make(count) }));
  }

  const [smallest, largest] = [Math.min(...sizes), Math.max(...sizes)];
  const fewest = Math.min(Math.max(...threads), ...threads.filter((count) => count > 1));
  const ends = quick ? [fewest] : [...new Set([fewest, Math.max(...threads)])];
  const size = quick ? smallest : largest;
  const mixSize = quick ? size : 3 * size;
  const ALL = { flags: ["--start", "all"] };
  const evens = quick
    ? sizes
    : [0.2, 0.35, 0.5, 0.7, 1, 1.5].map((share) => Math.ceil(share * largest));
  const widest = evenBlock(size, fewest);
  const blocks = [
    ...(quick ? [1] : [1, 10, 100, 1000, 10_000]).filter((block) => block < widest),
    widest,
  ];
  const scale = [
    ...new Set([0, ...quick ? sizes : [smallest, largest, 3 * largest, 10 * largest]]),
  ];
  const side = (name: string, settings: Setting[]): Study => (
    { name, runs: Math.min(runs, SIDE_RUNS), check: name === "sync" ? "ids" : "bytes", settings }
  );

  const main = sizes.flatMap((size) =>
    line({ size: `${size}` }, threads, (count) => job(size, count)).map((setting) => {
      return {
        ...setting,
        details: { block: `${setting.threads && evenBlock(size, setting.threads)}` },
      };
    })
  );
  const studies: Study[] = [
    { name: "main", runs, check: "bytes", settings: main },
    side(
      "block",
      blocks.flatMap((block) =>
        line(
          { size: `${size}`, block: `${block}` },
          [fewest],
          (count) => job(size, count, { block, ...ALL }),
        )
      ),
    ),
    side(
      "mix",
      ["reads", "mixed", "writes"].flatMap((mix) =>
        line({ size: `${mixSize}`, mix }, [fewest], (count) => job(mixSize, count, { mix, ...ALL }))
      ),
    ),
    side(
      "sync",
      ["ordered", "rwlock"].flatMap((sync) =>
        line(
          { size: `${size}`, sync },
          ends,
          (count) => job(size, count, { flags: ["--sync", sync, ...ALL.flags] }),
        )
      ),
    ),
    side(
      "scale",
      scale.flatMap((size) => line({ size: `${size}` }, ends, (count) => job(size, count))),
    ),
    {
      name: "start",
      runs,
      check: "bytes",
      settings: sizes.flatMap((size) =>
        line({ size: `${size}` }, threads, (count) => job(size, count, ALL))
      ),
    },
    {
      name: "even",
      runs,
      check: "bytes",
      settings: evens.flatMap((size) =>
        line({ size: `${size}` }, [fewest], (count) => job(size, count, ALL))
      ),
    },
  ];
  return { kind: "feed", studies, warmup: 1, timeoutMs: 600_000, inputs, quick };
}
