import * as fc from "fast-check";
import assert from "node:assert/strict";
import { isUtf8 } from "node:buffer";
import { holds, test } from "../testing/harness.ts";
import { StringScanner } from "./strings.ts";
import { QUOTE, Text } from "./text.ts";

test("the scanner accepts exactly the well-formed UTF-8 sequences", () => {
  const scanner = new StringScanner(), { bytes, view } = new Text(new Uint8Array(16));
  for (let pair = 0x8000; pair <= 0xffff; pair++) {
    for (const tail of [0x6161, 0x8061, 0xbfbf, 0x6180, 0xc080, 0x80c0]) {
      bytes.set([pair >> 8, pair & 0xff, tail >> 8, tail & 0xff, QUOTE]);
      if (bytes[1] === QUOTE) continue;
      const valid = isUtf8(bytes.subarray(0, 4)), end = scanner.closingQuote(bytes, view, 0);
      if (end !== (valid ? 4 : -1)) assert.fail(`${bytes.subarray(0, 4).toHex()} gave ${end}`);
    }
  }
});

test("normalise writes what JSON.stringify does, and leaves the strings beside it alone", () => {
  const pieces = String.raw`a abcde é 😀 \n \\ \" \/ \u002f \u0022 \u0001 \u00e9 \ud83d \ude00 u`;
  const content = fc.string({ unit: fc.constantFrom(...pieces.split(" ")), maxLength: 20 });
  return holds(
    fc.property(content, content, content, (...three) => {
      const { bytes, view } = new Text(new Uint8Array(512)), scanner = new StringScanner();
      new TextEncoder().encodeInto(`${three.join('"')}"`, bytes);
      const start = scanner.closingQuote(bytes, view, 0) + 1;
      const end = scanner.closingQuote(bytes, view, start), before = bytes.slice();
      scanner.closingQuote(bytes, view, end + 1);
      const written = bytes.subarray(start, scanner.normalise(bytes, view, start, end));
      const wanted = JSON.stringify(JSON.parse(`"${three[1]}"`)).slice(1, -1);
      assert.equal(new TextDecoder().decode(written), wanted);
      assert.deepEqual(bytes.fill(0, start, end), before.fill(0, start, end));
    }),
    1000,
  );
});
