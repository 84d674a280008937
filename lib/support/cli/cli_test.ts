import assert from "node:assert/strict";
import * as fc from "fast-check";
import { fakeTime, holds, test } from "../../testing/harness.ts";
import { Progress } from "./progress.ts";
import { quoteWords, shellLineOf, splitWords, systemShell } from "./shell.ts";

test("splitting undoes quoting, and refuses what only a shell could do", async () => {
  await holds(fc.property(fc.array(fc.string(), { minLength: 1 }), (words) => {
    assert.deepEqual(splitWords("line", quoteWords(words)), words);
  }));
  assert.deepEqual(splitWords("line", 'a "b \\"c"\\ d'), ["a", 'b "c d']);
  assert.throws(() => splitWords("--prepare", "a 'b"), /--prepare has an unclosed quote/);
  assert.throws(() => splitWords("--prepare", "a > b"), /needs --shell/);
});

test("progress is a bar on a terminal, and plain lines elsewhere", () => {
  using clock = fakeTime();
  const shown = [true, false].map((terminal) => {
    let text = "";
    const writeSync = (
      bytes: Uint8Array,
    ) => (text += new TextDecoder().decode(bytes), bytes.length);
    const progress = new Progress("Timing", 4, { isTerminal: () => terminal, writeSync });
    progress.update(0);
    clock.tick(30_000);
    progress.update(1);
    return text;
  });
  assert.deepEqual(shown, [
    "\r\x1b[KTiming [######------------------] 25%, 1 min 30 s left",
    "Timing: 25%, 1 min 30 s left\n",
  ]);
});

test("on Windows a backslash is part of a word, and the shell is cmd.exe", () => {
  const words = splitWords("line", String.raw`C:\bin\a.exe "D:\my files\" '\\host\b'`, "windows");
  assert.deepEqual(words, ["C:\\bin\\a.exe", "D:\\my files\\", "\\\\host\\b"]);
  const { argv, quote } = systemShell("windows");
  assert.equal(shellLineOf([...argv, "a | b"], "windows"), "a | b");
  assert.deepEqual(["C:\\a", 'a "b" & %c%\\'].map(quote), [
    "C:\\a",
    String.raw`^"a \^"b\^" ^& ^%c^%\\^"`,
  ]);
});
