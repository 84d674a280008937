import assert from "node:assert/strict";
import { parallelSort, sharedArray, type TypedArray } from "../../../mod.ts";
import { seededRandom } from "../../support/cli/random.ts";
import { test } from "../../testing/harness.ts";

const random = seededRandom(1);
const ODD = [NaN, -NaN, 0, -0, Infinity, -Infinity, 5e-324, -5e-324];
const SHAPES: Record<string, (i: number) => number> = {
  "uniform": () => (random() - 0.5) * 2 ** 40,
  "sorted": (i) => i,
  "reversed": (i) => -i,
  "equal": () => 7,
  "skewed": () => Math.exp(600 * random() ** 3) * Math.sign(random() - 0.2),
  "clustered, with odd values": (i) =>
    i % 50 === 0 ? ODD[i / 50 % ODD.length] : 1 + Math.floor(random() * 999) * 2 ** -52,
};

async function checkSort(array: TypedArray) {
  const wanted = array.toSorted();
  assert.equal(await parallelSort(array), array);
  assert.equal(
    wanted.findIndex((value: unknown, i: number) => !Object.is(value, array[i])),
    -1,
    array.constructor.name,
  );
}

for (const [name, valueAt] of Object.entries(SHAPES)) {
  test(`${name} data sorts as the built-in sort has it, in every kind of array`, async () => {
    const values = Array.from({ length: 30_000 }, (_, i) => valueAt(i));
    for (
      const Class of [
        Int8Array,
        Uint8Array,
        Uint8ClampedArray,
        Int16Array,
        Uint16Array,
        Int32Array,
        Uint32Array,
        Float16Array,
        Float32Array,
        Float64Array,
      ]
    ) {
      await checkSort(new Class(values));
    }
    const bits = Float64Array.from(values).buffer;
    for (const Class of [BigInt64Array, BigUint64Array]) await checkSort(new Class(bits.slice()));
  });

  test(`${name} data sorts on threads, in part of a buffer`, async () => {
    const values = new Float64Array(600_001).map((_, i) => valueAt(i));
    const shared = sharedArray(Float64Array, values);
    // Several times, since small sorts start threads only once they add up.
    for (const array of [Float32Array.from(values), Uint32Array.from(values), shared.subarray(1)]) {
      await checkSort(array);
    }
    assert.ok(Object.is(shared[0], values[0]));
  });
}

test("a large sort of random bits equals the built-in one", async () => {
  await checkSort(
    new Float64Array(new Uint32Array(10_000_000).map(() => random() * 2 ** 32).buffer),
  );
});
