import assert from "node:assert/strict";
import { isUtf8 } from "node:buffer";
import * as fc from "fast-check";
import { holds, test } from "../../testing/harness.ts";
import { OP_ADD, OP_BODY, OP_ID, OP_KEY, OP_KIND, WORK_OPERATIONS } from "../kernel/layout.ts";
import { COMMAND_NAMES, decodeRequest, type FeedRequest, OP_BAD } from "../protocol/request.ts";
import { Store } from "../store/store.ts";
import { buffersOf } from "./run.ts";
import { allocateServerStore } from "./setup.ts";

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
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

const state = allocateServerStore(64, 1);
const { input } = buffersOf(state, 0);
const { kernel, bytes: memory, view, workspace } = new Store(state, 0);

/** What the kernel made of a request, which the rest of a longer one follows beyond the span. */
function scanned(request: Uint8Array) {
  memory.set(request, input.start);
  memory.set(encoder.encode('\x001","timestamp":1}'), input.start + request.length);
  kernel.beginSpan(input.rewrites);
  const end = kernel.scan(input.start, 1) - input.start;
  if (kernel.operationCount.value === 0) return undefined;
  const word = (offset: number) => view.getUint32(workspace + WORK_OPERATIONS + offset, true);
  const text = (offset: number) =>
    decoder.decode(memory.subarray(word(offset), word(offset) + word(offset + 4)));
  const op = word(OP_KIND);
  const timestamp = view.getFloat64(workspace + WORK_OPERATIONS + OP_KEY, true);
  const meaning = { op, id: text(OP_ID), timestamp, ...op === OP_ADD && { body: text(OP_BODY) } };
  return { end, meaning };
}

const withoutMinusZero = (request: FeedRequest) => ({
  ...request,
  timestamp: request.timestamp! + 0,
});

test("the complete path reads a valid request as JSON.parse does", () =>
  holds(
    fc.property(valid, (bytes) => {
      const got = decodeRequest(bytes);
      const wanted = JSON.parse(decoder.decode(bytes));
      assert.equal(COMMAND_NAMES[got.op - 1], wanted.command);
      assert.deepEqual([JSON.parse(got.id), got.timestamp], [wanted.id, wanted.timestamp]);
      assert.equal(got.body, JSON.stringify(wanted.body)?.slice(1, -1));
      assert.deepEqual(scanned(bytes), { end: bytes.length, meaning: withoutMinusZero(got) });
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

test("the kernel declines a request, or agrees with the complete path", () =>
  holds(
    fc.property(fc.oneof(valid, damaged, damaged), (bytes) => {
      const { end, meaning } = scanned(bytes) ?? {};
      if (end === undefined) return;
      const request = bytes.subarray(0, bytes.lastIndexOf("}".charCodeAt(0), end - 1) + 1);
      assert.deepEqual(meaning, withoutMinusZero(decodeRequest(request)));
    }),
    6000,
  ));

test("the kernel takes no request that is cut short", () =>
  holds(fc.property(valid, (bytes) => {
    for (const end of bytes.keys()) assert.equal(scanned(bytes.subarray(0, end)), undefined);
  })));

test("the kernel checks every byte of its keys and commands", () => {
  for (const middle of ['"ADD","id":1,"body":""', '"REMOVE","id":1', '"CONTAINS","id":1']) {
    const bytes = encoder.encode(`{"command":${middle},"timestamp":2}`);
    assert.equal(scanned(bytes)!.end, bytes.length);
    for (const at of bytes.keys()) {
      for (const wrong of [0x7e, bytes[at] & 0x1f]) {
        assert.equal(scanned(bytes.with(at, wrong)), undefined, `${middle} at ${at}`);
      }
    }
  }
});

test("the kernel accepts exactly the well-formed UTF-8 sequences", () => {
  const request = encoder.encode(
    `{"command":"ADD","id":1,"timestamp":1,"body":"${"a".repeat(18)}"}`,
  );
  const at = request.length - 6;
  for (let pair = 0x8000; pair <= 0xffff; pair++) {
    if ((pair & 0xff) < 0x61) continue;
    for (const tail of [0x6161, 0x8061, 0xbfbf, 0x6180, 0xc080, 0x80c0]) {
      const sequence = Uint8Array.of(pair >> 8, pair & 0xff, tail >> 8, tail & 0xff);
      request.set(sequence, at);
      if (isUtf8(sequence) !== (scanned(request) !== undefined)) assert.fail(sequence.toHex());
    }
  }
});
