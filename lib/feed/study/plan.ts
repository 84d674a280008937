/** The feed server's study: first the assignment's part, and then the appendix, which is about the tuned server. */
import type { Job, Plan, Setting, Study } from "../../study/plan/plan.ts";
import { LOCKINGS } from "../textbook/locked_feed.ts";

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
  /** Leaves the appendix out. */
  isAssignmentOnly?: boolean;
}

export const FEED_GRID: FeedGrid = {
  sizes: [50_000, 100_000, 500_000, 1_000_000],
  threads: [1, 2, 4, 6, 8],
  runs: 20,
  quick: false,
};
const SIDE_RUNS = 6;
/** The locking of the main grid. The study of lockings measures it against the others. */
export const GRID_LOCKING = "striped";
/** The assignment's two mixes. In both, the feed keeps the size that it is filled to. */
export const STEADY_MIXES: Readonly<Record<string, string>> = {
  reads: "add=0.5,remove=0.5,contains=99",
  writes: "add=49.5,remove=49.5,contains=1",
};
/** The feed is filled with one post for this many requests. */
export const REQUESTS_A_FILLED_POST = 10;

/**
 * The block size of the study of lockings. With a block for each worker, the second would start in the middle of the
 * input before the feed is filled. Its REMOVEs would miss, and the feed of one mix would outgrow the other's.
 */
const LOCKINGS_BLOCK = 1000;

/** The plan that `graph` carries out. */
export function feedPlan({ sizes, threads, runs, quick, isAssignmentOnly }: FeedGrid): Plan {
  const inputs: Record<string, Job> = {};
  const evenBlock = (size: number, count: number): number => Math.max(1, Math.ceil(size / count));

  function job(
    size: number,
    count: number,
    options: { mix?: string; block?: number; flags?: string[]; fill?: number } = {},
  ): Job {
    const { mix = "mixed", block = evenBlock(size, count), flags = [], fill } = options;
    const stdin = `${mix}-${size}${fill === undefined ? "" : "-filled"}.txt`;
    const how = fill === undefined
      ? ["--mix", mix]
      : ["--mix", STEADY_MIXES[mix] ?? mix, "--fill", `${fill}`];
    inputs[stdin] = { own: true, argv: ["generate", `${size}`, ...how] };
    const args = count === 0 ? [] : [`${count}`, `${block}`];
    const threadsFrom = '"threadsStarted":(\\d+)';
    return { own: true, argv: ["twitter", ...args, ...flags, "--stats"], stdin, threadsFrom };
  }

  /** Without N, the textbook server is the same for each locking. */
  const textbook = (
    count: number,
    locking = GRID_LOCKING,
  ): string[] => ["--sync", count === 0 ? GRID_LOCKING : locking];
  const tuned = (count: number): string[] => count === 0 ? [] : ["--start", "all"];
  /** The appendix is timed later, so it must share no job with the rest. `--sync ordered` is the default. */
  const later = (
    count: number,
    flags: string[] = [],
  ): string[] => ["--sync", "ordered", ...count === 0 ? [] : flags];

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
  const ALL = ["--start", "all"];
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
  const side = (name: string, check: string, settings: Setting[]): Study => (
    { name, runs: Math.min(runs, SIDE_RUNS), check, settings }
  );
  const grid = (name: string, check: string, flags: (count: number) => string[]): Study => ({
    name,
    runs,
    check,
    settings: sizes.flatMap((size) =>
      line({ size: `${size}` }, threads, (count) => job(size, count, { flags: flags(count) })).map((
        setting,
      ) => (
        { ...setting, details: { block: `${setting.threads && evenBlock(size, setting.threads)}` } }
      ))
    ),
  });
  const fill = Math.ceil(size / REQUESTS_A_FILLED_POST);
  const lockingsBlock = Math.min(LOCKINGS_BLOCK, widest);
  const allBlocks = [
    ...new Set([
      ...(quick ? [1] : [1, 10, 100, 1000, 10_000, 100_000]).filter((block) => block < widest),
      widest,
      size,
    ]),
  ];
  const assignment = [
    grid("main", "ids", textbook),
    grid("start", "bytes", tuned),
    side(
      "blocks",
      "ids",
      allBlocks.flatMap((block) =>
        line(
          { size: `${size}`, block: `${block}` },
          [fewest],
          (count) => job(size, count, { block, flags: textbook(count) }),
        )
      ),
    ),
    side(
      "lockings",
      "ids",
      ["mixed", ...Object.keys(STEADY_MIXES)].flatMap((mix) =>
        LOCKINGS.flatMap((locking) =>
          line({ size: `${size}`, mix, locking }, [fewest], (count) =>
            job(size, count, {
              mix,
              block: lockingsBlock,
              fill: mix === "mixed" ? undefined : fill,
              flags: textbook(count, locking),
            })).map((setting) => ({
              ...setting,
              details: { block: `${setting.threads && lockingsBlock}` },
            }))
        )
      ),
    ),
  ];
  const appendix = (): Study[] => [
    { ...grid("auto", "bytes", later), runs: Math.min(runs, SIDE_RUNS) },
    side(
      "block",
      "bytes",
      blocks.flatMap((block) =>
        line(
          { size: `${size}`, block: `${block}` },
          [fewest],
          (count) => job(size, count, { block, flags: later(count, ALL) }),
        )
      ),
    ),
    side(
      "mix",
      "bytes",
      ["reads", "mixed", "writes"].flatMap((mix) =>
        line(
          { size: `${mixSize}`, mix },
          [fewest],
          (count) => job(mixSize, count, { mix, flags: later(count, ALL) }),
        )
      ),
    ),
    side(
      "sync",
      "ids",
      ["ordered", "rwlock"].flatMap((sync) =>
        line({ size: `${size}`, sync }, ends, (count) =>
          job(size, count, {
            flags: sync === "rwlock" && count > 0 ? ["--sync", sync, ...ALL] : later(count, ALL),
          }))
      ),
    ),
    side(
      "scale",
      "bytes",
      scale.flatMap((size) =>
        line({ size: `${size}` }, ends, (count) => job(size, count, { flags: later(count) }))
      ),
    ),
    {
      name: "even",
      runs,
      check: "bytes",
      settings: evens.flatMap((size) =>
        line(
          { size: `${size}` },
          [fewest],
          (count) => job(size, count, { flags: later(count, ALL) }),
        )
      ),
    },
  ];
  const studies = [
    ...assignment,
    ...isAssignmentOnly ? [] : appendix().map((study) => ({ ...study, isAppendix: true })),
  ];
  return { kind: "feed", studies, warmup: 1, timeoutMs: 600_000, inputs, quick };
}
