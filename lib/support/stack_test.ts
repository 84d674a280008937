import assert from "node:assert/strict";
import { userFrames } from "../debug/frames.ts";
import { captureSite, LIBRARY_FOLDER } from "./stack.ts";

Deno.test("Skein knows its own folder, and leaves its frames out of a user's stack", () => {
  assert.equal(LIBRARY_FOLDER, new URL("..", import.meta.url).href);
  assert.match(userFrames(captureSite())[0].place, /stack_test\.ts:7:/);
});
