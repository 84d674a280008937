import assert from "node:assert/strict";
import pinned from "../../../fixtures/codec-1.json" with { type: "json" };
import { SAMPLES } from "../../testing/codec_samples.ts";
import { test } from "../../testing/harness.ts";
import { converterOf } from "./codec.ts";

// Redis holds these bytes, and workers of two releases may share a queue. Never make the fixture anew.
test("every kind of value has the bytes of format 1, in both directions", () => {
  assert.deepEqual(Object.keys(SAMPLES), Object.keys(pinned));
  for (const [name, hex] of Object.entries(pinned)) {
    const { codec, value, decoded = value } = SAMPLES[name];
    const { store, load } = converterOf(codec, "Redis queue");
    assert.deepEqual(load(Uint8Array.fromHex(hex)), decoded, name);
    assert.equal((store(value) as Uint8Array).toHex(), hex, name);
  }
});
