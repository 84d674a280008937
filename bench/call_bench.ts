/** The cost of a call to a thread that is already running. */
import { spawn, WorkerPool } from "../mod.ts";
import { type Call, callMany, plainEcho } from "./support/echo.ts";
import { benchItems } from "./support/items.ts";

const VALUES = {
  "a number": 42,
  "a short string": "a skein of geese",
  "a small object": { id: 42, name: "skein", done: false },
};
const pool = new WorkerPool("data:text/javascript,export default (value) => value", { threads: 1 });
const echo = plainEcho();

function compare(group: string, name: string, call: Call, value: unknown, inFlight: number): void {
  benchItems(group, "a plain Worker", 5000, (count) => callMany(echo, value, count, inFlight));
  benchItems(group, name, 100_000, (count) => callMany(call, value, count, inFlight));
}

for (const [what, value] of Object.entries(VALUES)) {
  const run: Call = (value) => pool.run(value);
  compare(`${what}, one call at a time`, "WorkerPool", run, value, 1);
  compare(`${what}, 1,000 calls in flight`, "WorkerPool", run, value, 1000);
}
compare("a function, one call at a time", "spawn", (value) => spawn((n) => n, value), 42, 1);
