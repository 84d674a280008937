/** Each of these fails on a Deno whose private parts differ from what Skein relies on. */
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { spawn } from "../../mod.ts";
import { systemTest, test } from "../testing/harness.ts";
import { programPasses } from "../testing/programs.ts";
import {
  core,
  DECODE_SOURCE,
  getAsyncContext,
  isProxy,
  issueTicket,
  redeemTicket,
  setAsyncContext,
  startSystemTimer,
} from "./internals.ts";

test("the async context follows an await, a timer and an AsyncLocalStorage", async () => {
  const KEY = Symbol();
  const outer = getAsyncContext();
  setAsyncContext({ [KEY]: 1 });
  const seen = Promise.all([
    Promise.resolve().then(() => getAsyncContext()?.[KEY]),
    new Promise((resolve) => setTimeout(() => resolve(getAsyncContext()?.[KEY]))),
    new AsyncLocalStorage().run(2, () => getAsyncContext()?.[KEY]),
  ]);
  setAsyncContext(outer);
  assert.deepEqual([await seen, getAsyncContext()?.[KEY]], [[1, 1, 1], undefined]);
});

test("a system timer fires unless it is cancelled, and is none of the program's resources", async () => {
  const before = process.getActiveResourcesInfo();
  startSystemTimer(() => assert.fail("it was cancelled"), 1)();
  const fired = new Promise<void>((resolve) => startSystemTimer(resolve, 2));
  assert.deepEqual(process.getActiveResourcesInfo(), before);
  await fired;
});

test("a ticket gives another thread the same memory, once", async () => {
  const words = new Int32Array(new SharedArrayBuffer(4));
  const ticket = Uint8Array.of(...issueTicket({ words }), 0, 0);
  await spawn(
    (ticket) =>
      void (Reflect.get(Deno, Reflect.get(Deno, "internal")).core.deserialize(ticket).words[0] = 7),
    ticket,
  );
  assert.equal(words[0], 7);
  assert.throws(() => redeemTicket(ticket));
});

test("Deno tells a proxy, and decodes text, with no module to load", () => {
  assert.equal(isProxy, core.isProxy);
  assert.deepEqual([isProxy(new Proxy({}, {})), isProxy({})], [true, false]);
  const decode = (0, eval)(DECODE_SOURCE);
  assert.deepEqual([decode, decode(Uint8Array.of(104, 105))], [Reflect.get(core, "decode"), "hi"]);
});

systemTest(
  "a Worker that is not referenced lets the process end, and a system timer does not",
  async () => {
    const output = await programPasses({
      "main.ts": `import { startSystemTimer, unrefWorker } from ${
        JSON.stringify(import.meta.resolve("./internals.ts"))
      };
      unrefWorker(new Worker("data:text/javascript,setInterval(() => {}, 1000)", { type: "module" }));
      startSystemTimer(() => console.log("fired"), 50);`,
    }, ["run"]);
    assert.equal(output, "fired\n");
  },
);
