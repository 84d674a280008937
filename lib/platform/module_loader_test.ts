import assert from "node:assert/strict";
import { systemTest } from "../testing/harness.ts";
import { applySourceMap, importerFor } from "./module_loader.ts";

systemTest("a script with a module's name imports as that module would", async () => {
  const loaded = await importerFor(import.meta.url)("./module_loader.ts");
  assert.equal(Reflect.get(loaded, "importerFor"), importerFor);
});

systemTest("a script with a module's name gets that module's source map", () => {
  // The JavaScript of this file has no blank line, so its fourth line is the fifth here.
  assert.equal(applySourceMap(import.meta.url, 4, 1), `${import.meta.url}:5:1`);
});
