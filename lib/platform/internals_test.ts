/** Each of these fails on a Deno whose private parts differ from what Skein relies on. */
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import process from "node:process";
import { spawn } from "../../mod.ts";
import { systemTest, test } from "../testing/harness.ts";
import { programPasses } from "../testing/programs.ts";
import {
  cloneFromBytes,
  cloneToBytes,
  core,
  DECODE_SOURCE,
  getAsyncContext,
  isProxy,
  issueTicket,
  namedKeysOf,
  peekPromise,
  redeemTicket,
  setAsyncContext,
  startSystemTimer,
  urlOfSearchParams,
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

test("a fulfilled promise can be read at once, and no other", () => {
  const rejected = Promise.reject(1);
  rejected.catch(() => {});
  assert.deepEqual([Promise.resolve(1), rejected, new Promise(() => {}), 1].map(peekPromise), [
    { value: 1 },
    undefined,
    undefined,
    undefined,
  ]);
});

test("an array's named keys are listed without its indexes, by Node's binding for a long one", () => {
  const symbol = Symbol();
  for (const length of [3, 400_000]) {
    const named = { name: 1, [symbol]: 2 };
    assert.deepEqual(namedKeysOf(Object.assign(new Array(length).fill(0), named)), [
      "length",
      "name",
      symbol,
    ]);
    assert.deepEqual(namedKeysOf(Object.assign(new Uint8Array(length), named)), ["name", symbol]);
  }
  assert.equal(typeof Reflect.get(process, "binding")("util").getOwnNonIndexProperties, "function");
});

test("a clone's bytes can be read more than once", () => {
  const bytes = cloneToBytes(new Map([[1n, "a"]]));
  assert.deepEqual([cloneFromBytes(bytes), cloneFromBytes(bytes)], [
    new Map([[1n, "a"]]),
    new Map([[1n, "a"]]),
  ]);
});

test("search parameters lead to their URL", () => {
  const url = new URL("http://example.test/?a=1");
  assert.equal(urlOfSearchParams(url.searchParams), url);
  assert.equal(urlOfSearchParams(new URLSearchParams("a=1")), undefined);
});
