/**
 * Runs a program, and shows where its threads wait.
 *
 * @module
 */
import { parseArguments } from "../lib/support/cli/args.ts";
import { runCommand, UsageError } from "../lib/support/cli/command.ts";
import { writeWhole } from "../lib/support/cli/files.ts";
import { chromeTrace } from "../lib/debug/trace/chrome.ts";
import { recordProgram } from "../lib/debug/trace/run.ts";
import { duration, summarise } from "../lib/debug/trace/summary.ts";

const HELP = `Usage: skein trace [OPTION...] PROGRAM [ARGUMENT...]

Runs a program that uses Skein, and passes its input, output and exit status through. When it ends,
or at Ctrl-C, this prints where its threads waited, and writes two files:

  trace.json    every wait, for https://ui.perfetto.dev
  timeline.svg  a lane for each thread

  --out DIR          where to write them (default: trace)
  --deno-flag=FLAG   a flag for deno run, such as --allow-read; may be repeated (default: -A)

Example: skein trace --out trace main.ts input.txt`;

const FLAGS = { "out": "value", "deno-flag": "list" } as const;

/** What comes after the program is its own. */
function programIndex(args: string[]): number {
  let index = 0;
  while (args[index]?.startsWith("-")) {
    if (args[index] === "--") return index + 1;
    index += args[index].slice(2) in FLAGS ? 2 : 1;
  }
  return index;
}

/** Runs the command, and returns its exit status, which is the program's. */
export function main(args: string[]): Promise<number> {
  const index = programIndex(args);
  const own = args.slice(0, index);
  return runCommand("trace", HELP, own, async () => {
    const { flags: { out = "trace", "deno-flag": denoFlags = ["-A"] } } = parseArguments(
      own,
      FLAGS,
    );
    const command = args.slice(index);
    if (command.length === 0) throw new UsageError("name the program to run");
    try {
      Deno.mkdirSync(out, { recursive: true });
    } catch (error) {
      throw new Error(`cannot make the folder ${out}: ${(error as Error).message}`);
    }
    const { code, trace } = await recordProgram(denoFlags, command);
    if (trace.lanes.length === 0) return code;
    writeWhole(`${out}/trace.json`, chromeTrace(trace));
    // Only now, since loading Vega would take CPU time from the program.
    const { timelineSvg } = await import("../lib/debug/trace/timeline.ts");
    writeWhole(
      `${out}/timeline.svg`,
      await timelineSvg(trace, `What each thread of ${command[0]} did`),
    );
    console.error(
      `\n${summarise(trace)}\n\nIt ran for ${
        duration(trace.ms)
      }. Wrote ${out}/timeline.svg and ${out}/trace.json`,
    );
    return code;
  });
}

if (import.meta.main) Deno.exit(await main(Deno.args));
