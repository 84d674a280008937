import assert from "node:assert/strict";
import { systemTest } from "../../testing/harness.ts";
import { childrenOf } from "./usage.ts";

systemTest("a process that a further thread has started counts as a child", async () => {
  if (Deno.build.os !== "linux") return;
  const source = `const child = new Deno.Command("cat", { stdin: "piped" }).spawn();
    self.onmessage = () => child.stdin.close().then(() => child.status).then(() => self.postMessage(0));
    self.postMessage(child.pid);`;
  const worker = new Worker(`data:text/javascript,${encodeURIComponent(source)}`, {
    type: "module",
  });
  const reply = (): Promise<number> =>
    new Promise((resolve) => worker.onmessage = ({ data }) => resolve(data));
  const pid = await reply();
  const children = childrenOf(Deno.pid, true);
  worker.postMessage("end");
  await reply();
  worker.terminate();
  assert.ok(children.includes(pid));
});
