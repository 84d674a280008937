import assert from "node:assert/strict";
import { finish, ROOT, startDeno, systemTest } from "../../lib/testing/harness.ts";

systemTest("the generated files are current, so that threads run today's source", async () => {
  const { code, stderr } = await finish(
    startDeno(["task", "-q", "build", "--check"], { cwd: ROOT }),
  );
  assert.equal(code, 0, stderr);
});
