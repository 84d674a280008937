import assert from "node:assert/strict";
import { test } from "../testing/harness.ts";
import { checkDenoVersion } from "./deno_version.ts";

test("a Deno before the oldest supported one is refused, with both versions", () => {
  for (const version of ["2.7.6", "2.7.14", "2.10.0", "3.0.0", "2.9.6+1a2b3c"]) {
    checkDenoVersion(version);
  }
  for (const version of ["2.7.5", "2.5.7", "1.46.30"]) {
    assert.throws(
      () => checkDenoVersion(version),
      new RegExp(`2.7.6 or later, and this is ${version}`),
    );
  }
});
