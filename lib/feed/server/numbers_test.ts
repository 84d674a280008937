import assert from "node:assert/strict";
import * as fc from "fast-check";
import { holds, test } from "../../testing/harness.ts";
import { OP_KEY, WORK_OPERATIONS } from "../kernel/layout.ts";
import { decodeRequest, readTimestamp } from "../protocol/request.ts";
import { Store } from "../store/store.ts";
import { buffersOf } from "./run.ts";
import { allocateServerStore } from "./setup.ts";

const state = allocateServerStore(2 ** 20, 1);
const store = new Store(state, 0);
const { input } = buffersOf(state, 0);

/** The timestamp that the kernel's scanner finds in a request, or `undefined` if it declines that. */
function scanned(members: string) {
  store.bytes.set(
    new TextEncoder().encode(`{"command":"REMOVE","id":1,${members}}\0`),
    input.start,
  );
  store.kernel.beginSpan(input.rewrites);
  store.kernel.scan(input.start, 1);
  if (store.kernel.operationCount.value === 0) return undefined;
  return store.view.getFloat64(store.workspace + WORK_OPERATIONS + OP_KEY, true);
}

test("a timestamp of up to 19 digits is the double that JavaScript reads", async () => {
  const decimal = fc.tuple(fc.bigInt(10n ** 15n, 10n ** 19n - 1n), fc.nat(18)).map(
    ([digits, places]) => {
      const text = `${digits}`.padStart(places + 1, "0");
      return places === 0 ? text : `${text.slice(0, -places)}.${text.slice(-places)}`;
    },
  );
  const printed = fc.double({ min: 1, max: 4e18, noNaN: true }).map(String);
  const ties = fc.constantFrom(
    "4503599627370496.5",
    "4503599627370497.5",
    "9007199254740993",
    "9007199254740992",
  );
  await holds(
    fc.property(fc.oneof(decimal, printed, ties), (text) => {
      const wanted = readTimestamp(text);
      assert.equal(scanned(`"timestamp":${text}`), typeof wanted === "number" ? wanted : undefined);
    }),
    20_000,
  );
});

test("the scanner passes any nested value of an unknown field, and no broken one", async () => {
  await holds(
    fc.property(
      fc.jsonValue({ maxDepth: 4 }),
      fc.nat(),
      fc.constantFrom("", ",", "]", "}", ":", '"', "1"),
      (value, at, wrong) => {
        const json = JSON.stringify([value]);
        assert.equal(scanned(`"more":${json},"timestamp":7`), 7);
        const members = `"more":${json.slice(0, at % json.length)}${wrong}${
          json.slice(at % json.length + 1)
        },"timestamp":7`;
        if (scanned(members) === undefined) return;
        JSON.parse(`{${members}}`);
        assert.equal(
          decodeRequest(new TextEncoder().encode(`{"command":"REMOVE","id":1,${members}}`))
            .timestamp,
          7,
        );
      },
    ),
    2000,
  );
});
