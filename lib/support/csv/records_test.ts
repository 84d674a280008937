import assert from "node:assert/strict";
import * as fc from "fast-check";
import { holds, test } from "../../testing/harness.ts";
import { joinCells } from "./csv.ts";
import { lastRecordEnd, nextRecordEnd, parseRecords } from "./records.ts";

const separators = { delimiter: ";" } as const;

test("records end where they were written, wherever the bytes are cut", () => {
  const cell = fc.string({ unit: fc.constantFrom("a", '"', ";", "\n", " ") });
  return holds(fc.property(fc.array(fc.array(cell, { minLength: 2 })), fc.nat(300), (rows, cut) => {
    const records = [...rows.map((row) => `${joinCells(row, ";")}\n`), '5" pipe;x\n'];
    const bytes = new TextEncoder().encode(records.join(""));
    const ends = records.map((_, i) => records.slice(0, i + 1).join("").length);
    assert.equal(
      lastRecordEnd(bytes.subarray(0, cut), separators),
      ends.findLast((end) => end <= cut) ?? 0,
    );
    assert.deepEqual(ends.map((_, i) => nextRecordEnd(bytes, ends[i - 1] ?? 0, separators)), ends);
    assert.deepEqual(parseRecords(records.join(""), separators).rows, [...rows, ['5" pipe', "x"]]);
  }));
});
