/** Runs a user's program with the recorder loaded before it. */
import { pathToFileURL } from "node:url";
import { unlessMissing } from "../../support/cli/files.ts";
import { LOAD_SCRIPT } from "../../threads/transport/start.ts";
import { SCRIPT } from "./preload_thread.gen.ts";
import { statusWithSignals } from "./signals.ts";
import { readSpool, type Trace } from "./read_spool.ts";

const SENT_PLACE = /^(.+)#.+-passed-on-line-(\d+)(?:, <anonymous>)?:(\d+):\d+$/;

/** The program's main thread maps places as it exits. One that was killed has not. */
function placeMapper(folder: string): (place: string) => string {
  const known = JSON.parse(
    unlessMissing(() => Deno.readTextFileSync(`${folder}/places.json`)) ?? "{}",
  );
  return (place) =>
    known[place] ??
      place.replace(SENT_PLACE, "$1:$2 (line $3 of the function that is passed there)");
}

export async function recordProgram(
  denoFlags: string[],
  command: string[],
): Promise<{ code: number; trace: Trace }> {
  const folder = Deno.makeTempDirSync({ prefix: "skein-trace-" });
  try {
    const preload = `${folder}/preload.js`;
    // Deno may run it in every Worker too. Skein's own threads begin their records themselves.
    Deno.writeTextFileSync(
      preload,
      `if (!("WorkerGlobalScope" in globalThis)) ${LOAD_SCRIPT}(${JSON.stringify(SCRIPT)}).main(${
        JSON.stringify(folder)
      });`,
    );
    const hasAll = denoFlags.some((flag) => flag === "-A" || flag === "--allow-all");
    const extra = (name: string, letter: string): string[] =>
      hasAll ||
        denoFlags.some((flag) =>
          flag === `--allow-${name}` || RegExp(`^-[A-Z]*${letter}[A-Z]*$`).test(flag)
        )
        ? []
        : [`--allow-${name}=${folder}`];
    const args = [
      "run",
      ...denoFlags,
      ...extra("write", "W"),
      ...extra("read", "R"),
      `--preload=${pathToFileURL(preload)}`,
      ...command,
    ];
    const code = await statusWithSignals(
      new Deno.Command(Deno.build.standalone ? "deno" : Deno.execPath(), { args }).spawn(),
    );
    return {
      code,
      trace: readSpool(folder, performance.timeOrigin + performance.now(), placeMapper(folder)),
    };
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}
