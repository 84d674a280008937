import * as fc from "fast-check";
import assert from "node:assert/strict";
import { holds, test } from "../testing/harness.ts";
import { FastPath } from "./fast_path.ts";
import type { Operations } from "./operations.ts";
import { COMMAND_NAMES, decodeRequest, OP_ADD, OP_BAD } from "./request.ts";
import { Text } from "./text.ts";

const encoder = new TextEncoder(), decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const escaped = (text: string) =>
  text.replace(/[^]/g, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
const string = fc.oneof(
  fc.string({ unit: "binary" }).map((text) => JSON.stringify(text)),
  fc.string().map((text) => JSON.stringify(text).replaceAll("/", "\\/")),
  fc.string({ unit: fc.constantFrom("\ud83d", "\ude00", "\n", '"', "é") })
    .map((text) => `"${escaped(text)}"`),
);
const number = fc.oneof(
  fc.stringMatching(/^-?(0|[1-9]\d{0,9})(\.\d{1,12})?([eE]-\d)?$/),
  fc.maxSafeInteger().map(String),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
);
const valid = fc.tuple(
  fc.constantFrom("ADD", "REMOVE", "CONTAINS"),
  fc.oneof(fc.bigInt().map(String), string),
  string,
  number,
  fc.constantFrom("", "", " ", "\t"),
  fc.constantFrom(0, 0, 0, 1, 2),
).map(([command, id, body, timestamp, blank, turn]) => {
  const members = [`"command":${blank}"${command}"`, `"id":${id}`, `"timestamp":${timestamp}`];
  if (command === "ADD") members.splice(2, 0, `"body"${blank}:${body}`);
  return encoder.encode(
    `{${[...members.slice(turn), ...members.slice(0, turn)].join(`,${blank}`)}}`,
  );
});
const byte = fc.oneof(fc.nat(255), fc.constantFrom(...encoder.encode('"\\,:{}0.-eu \n')));
const damaged = fc.tuple(valid, fc.nat(1000), fc.nat(1), fc.array(byte, { maxLength: 1 }))
  .map(([bytes, at, removed, added]) =>
    Uint8Array.from([...bytes].toSpliced(1 + at % (bytes.length - 1), removed, ...added))
  );

/** What a fast path made of the request, and where it saw the end. */
function fast(method: "parse" | "parseCompact", request: Uint8Array) {
  const { bytes, view } = new Text(new Uint8Array(request.length + 64));
  bytes.set(request);
  let meaning;
  const record = (op: number, timestamp: number, ...[a, b, c, d]: number[]) => {
    const [id, body] = [decoder.decode(bytes.subarray(a, b)), decoder.decode(bytes.subarray(c, d))];
    meaning = op === OP_ADD ? { op, id, timestamp, body } : { op, id, timestamp };
  };
  const end = new FastPath()[method](bytes, view, 0, { record } as unknown as Operations);
  if (end < 0) assert.deepEqual(bytes.subarray(0, request.length), request);
  return { end, meaning };
}

test("the complete path reads a valid request as JSON.parse does", () =>
  holds(
    fc.property(valid, (bytes) => {
      const got = decodeRequest(bytes), wanted = JSON.parse(decoder.decode(bytes));
      assert.equal(COMMAND_NAMES[got.op - 1], wanted.command);
      assert.deepEqual([JSON.parse(got.id), got.timestamp], [wanted.id, wanted.timestamp]);
      assert.equal(got.body, JSON.stringify(wanted.body)?.slice(1, -1));
      assert.deepEqual(fast("parse", bytes), { end: bytes.length, meaning: got });
    }),
    1000,
  ));

test("broken JSON is exactly what JSON.parse refuses", () =>
  holds(
    fc.property(damaged, (bytes) => {
      const { op, error = "" } = decodeRequest(bytes);
      let broken = false;
      try {
        JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
      } catch {
        broken = true;
      }
      assert.equal(op === OP_BAD && /^broken JSON|^bytes that/.test(error), broken);
    }),
    3000,
  ));

test("the fast paths decline a request, or agree with the complete path", () =>
  holds(
    fc.property(fc.oneof(valid, damaged, damaged), (bytes) => {
      for (const method of ["parse", "parseCompact"] as const) {
        const { end, meaning } = fast(method, bytes);
        if (end >= 0) assert.deepEqual(meaning, decodeRequest(bytes.subarray(0, end)));
      }
    }),
    4000,
  ));

test("the compact path checks every byte of its keys and commands", () => {
  for (const middle of ['"ADD","id":1,"body":""', '"REMOVE","id":1', '"CONTAINS","id":1']) {
    const bytes = encoder.encode(`{"command":${middle},"timestamp":2}`);
    assert.equal(fast("parseCompact", bytes).end, bytes.length);
    for (const at of bytes.keys()) {
      assert.equal(fast("parseCompact", bytes.with(at, 0x7e)).end, -1, `${middle} at ${at}`);
    }
  }
});
