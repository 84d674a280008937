import assert from "node:assert/strict";
import { systemTest } from "../../testing/harness.ts";
import { fuzzProgram } from "../../testing/loop_fuzzer.ts";
import { programPasses } from "../../testing/programs.ts";

const CASES = 400;

for (const seed of [1, 2]) {
  systemTest(
    `random loops over several modules give the plain object graph, seed ${seed}`,
    async () => {
      const shared = Number(
        await programPasses(fuzzProgram(seed, CASES, new URL("../../", import.meta.url).href)),
      );
      assert.ok(shared > CASES / 3, `helpers finished only ${shared} loops`);
    },
  );
}
