import { integerArgument, parseArguments } from "../lib/support/cli/args.ts";
import { runCommand, UsageError } from "../lib/support/cli/command.ts";
import { writeStdout } from "../lib/support/cli/stdio.ts";
import {
  generateOnFilledFeed,
  generateWorkload,
  MAX_REQUESTS,
  type Mix,
  parseMix,
} from "../lib/feed/workload.ts";
import { generateLand } from "../lib/ingest/land.ts";

const HELP = `Usage: generate P [--mix NAME] [--fill N] [--seed S] > requests
       generate P --land [--seed S] > land.csv

Writes P requests for the feed server, and a DONE.

  --mix NAME  mixed (the default: 50% ADD, 25% REMOVE, 25% CONTAINS), reads (99% CONTAINS),
              writes (99% ADD and REMOVE), or weights such as add=70,contains=29,feed=1
  --fill N    begin with N further ADDs, and let every REMOVE hit
  --land      write P rows of a made-up land register instead, for ingest
  --seed S    the same seed gives the same bytes (default 1)

Example: deno run cmd/generate.ts 1000000 > ops.txt`;

function mixArgument(text: string): Mix {
  try {
    return parseMix(text);
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
}

/** Writes a workload to stdout, and returns the exit status. */
export function main(args: string[]): Promise<number> {
  return runCommand("generate", HELP, args, () => {
    const { flags, positionals } = parseArguments(args, {
      mix: "value",
      seed: "value",
      fill: "value",
      land: "switch",
    });
    if (positionals.length !== 1) throw new UsageError("give one number of requests, P");
    const count = integerArgument("P", positionals[0], 0, MAX_REQUESTS);
    const seed = integerArgument("--seed", flags.seed ?? "1", 0, Number.MAX_SAFE_INTEGER);
    const encoder = new TextEncoder();
    const ofRequests = (["mix", "fill"] as const).find((name) => flags[name] !== undefined);
    if (flags.land && ofRequests) {
      throw new UsageError(`--${ofRequests} is for requests, not for --land`);
    }
    const mix = mixArgument(flags.mix ?? "mixed");
    const pieces = flags.land
      ? generateLand(count, seed)
      : flags.fill === undefined
      ? generateWorkload(count, mix, seed)
      : generateOnFilledFeed(
        integerArgument("--fill", flags.fill, 0, MAX_REQUESTS - count),
        count,
        mix,
        seed,
      );
    for (const piece of pieces) writeStdout(encoder.encode(piece));
    return 0;
  });
}

if (import.meta.main) Deno.exit(await main(Deno.args));
