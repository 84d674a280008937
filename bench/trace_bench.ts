/** What `skein trace` costs a program, as whole processes, before the trace is drawn. */
import { recordProgram } from "../lib/debug/trace/run.ts";

const PROGRAMS = {
  "tellers on one lock": [import.meta.resolve("../docs/examples/bank.ts")],
  "a pool, a queue and loops": [import.meta.resolve("./support/mixed_program.ts")],
};

for (const [group, command] of Object.entries(PROGRAMS)) {
  const options = { group: `tracing ${group}`, n: 7, warmup: 1 };
  Deno.bench("plain", { ...options, baseline: true }, async () => {
    await new Deno.Command(Deno.execPath(), { args: ["run", "-A", ...command] }).spawn().status;
  });
  Deno.bench("traced", options, async () => void await recordProgram(["-A"], command));
}
