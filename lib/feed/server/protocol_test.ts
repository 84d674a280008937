import assert from "node:assert/strict";
import expected from "../../../fixtures/ops.expected.txt" with { type: "text" };
import fixture from "../../../fixtures/ops.txt" with { type: "text" };
import { lines, modelOutput, serve as serveWith, type Serving } from "../../testing/feed_server.ts";
import { test } from "../../testing/harness.ts";

const requests = fixture.trim().split("\n").map((line) => JSON.parse(line));
const each = (write: (request: Record<string, unknown>) => string, glue = "\n") =>
  requests.map(write).join(glue);
const utf16 = (text: string, little: boolean) => {
  const view = new DataView(new ArrayBuffer(2 * text.length));
  for (let i = 0; i < text.length; i++) view.setUint16(2 * i, text.charCodeAt(i), little);
  return new Uint8Array(view.buffer);
};
const add = (id: unknown, timestamp: unknown, body = "b") =>
  `{"command":"ADD","id":${id},"body":"${body}","timestamp":${timestamp}}\n`;
const ask = (id: number, timestamp: unknown) =>
  `{"command":"CONTAINS","id":${id},"timestamp":${timestamp}}\n`;
const yes = (id: unknown) => `{"success":true,"id":${id}}\n`;
const no = (id: unknown) => `{"success":false,"id":${id}}\n`;

const FORMS = {
  "the clean form": fixture,
  "keys in another order": each((r) => JSON.stringify(r, Object.keys(r).reverse())),
  "spaces and tabs": each((r) => ` \t${JSON.stringify(r, null, "\t").replaceAll("\n", " ")} `),
  "unknown keys": each((r) => JSON.stringify({ x: { id: [1, "}", { y: null }] }, ...r, z: 1 })),
  "blank lines": fixture.replaceAll("\n", "\n\n \n"),
  "no DONE and no final newline": fixture.replace('\n{"command":"DONE"}\n', ""),
  "CRLF": fixture.replaceAll("\n", "\r\n"),
  "CR": fixture.replaceAll("\n", "\r"),
  "byte-order marks": each((r) => `\ufeff${JSON.stringify(r)}`),
  "UTF-16LE": utf16(`\ufeff${fixture}`, true),
  "UTF-16BE": utf16(`\ufeff${fixture}`, false),
  "UTF-16 with no mark": utf16(fixture, true),
  "any letter case": fixture.replace(/"(command|id|body|timestamp)"/g, (key) => key.toUpperCase())
    .replace(/ADD|REMOVE|FEED/g, (name) => name.toLowerCase()),
  "spaces round a command": fixture.replace(/ADD|REMOVE|DONE/g, " $& "),
  "timestamps as strings": fixture.replace(/(?<="timestamp":)[\d.]+/g, '"$&"'),
  "pretty-printing": each((r) => JSON.stringify(r, null, 2)),
  "one line": each((r) => JSON.stringify(r), " "),
  "one array": JSON.stringify(requests),
  "one pretty array": JSON.stringify(requests, null, 2),
  "typographic quotes": fixture.replace(/^[^\\\n]*$/gm, (l) => l.replace(/"(.*?)"/g, "“$1”")),
  "escapes": fixture.replace("é", "\\u00E9").replace("☕", "\\u2615").replace("Just", "\\u004aust"),
  "anything after DONE": `${fixture}garbage\n${add(9, 1)}`,
};

const BAD: [string, string | Uint8Array, string, RegExp][] = [
  ["a missing field", '{"command":"ADD","id":7,"body":""}', "7", /ADD needs a timestamp/],
  ["a mistyped field", '{"command":"ADD","id":7,"body":3,"timestamp":1}', "7", /body must be a/],
  ["an unknown command", '{"command":"POST","id":"x"}', '"x"', /unknown command "POST"/],
  ["a truncated request", '{"command":"ADD","id":7,"body":"cut', "7", /broken JSON/],
  ["an unclosed request", '{"command":"ADD","id":7,', "7", /broken JSON/],
  ["plain text", "hello", "null", /broken JSON/],
  ["an inexact integer", add(7, "9007199254740993").trim(), "7", /cannot keep apart/],
  ["an infinite timestamp", add(7, "1e999").trim(), "7", /too large/],
  ["deep nesting", `{"id":7,"x":${"[".repeat(64)}${"]".repeat(64)}}`, "7", /limit of 64/],
  ["a huge request", add(7, 2, "x".repeat(17 * 2 ** 20)).trim(), "7", /limit of 16 MiB/],
  ["bad UTF-8", Uint8Array.from(add(7, 2, "\xe9").trim(), (c) => c.charCodeAt(0)), "7", /UTF-8/],
];

for (const sync of ["ordered", "striped"] as const) {
  const serve = (input: string | Uint8Array, serving: Serving = {}) =>
    serveWith(input, { sync, ...serving });

  for (const [name, input] of Object.entries(FORMS)) {
    test(`the server reads ${name}, however the input is cut, with --sync ${sync}`, async () => {
      for (const cuts of [[Infinity], [1], [7], [3, 64]]) {
        const { output, badRequests } = await serve(input, { cuts });
        assert.deepEqual({ output, badRequests }, { output: expected, badRequests: 0 }, `${cuts}`);
      }
    });
  }

  test(`equal timestamps are all kept, and the last added is first out, with --sync ${sync}`, async () => {
    const script = [
      { command: "FEED", id: 0 },
      ...["a", "b", "c"].map((body, id) => ({ command: "ADD", id, body, timestamp: 5 })),
      { command: "REMOVE", id: 4, timestamp: 5 },
      { command: "FEED", id: 5 },
    ];
    const { output } = await serve(lines(script));
    assert.equal(output, modelOutput(script));
    assert.match(output, /"feed":\[\].*"feed":\[\{"body":"b".*"body":"a"/s);
  });

  test(`spellings of one number are one timestamp, with --sync ${sync}`, async () => {
    const input = add(1, 5) + ask(2, "5.0") + ask(3, "5e0") + add(4, "-0") + ask(5, 0) +
      add(6, "1.5e9") + ask(7, 1500000000) + ask(8, -5);
    assert.equal((await serve(input)).output, [1, 2, 3, 4, 5, 6, 7].map(yes).join("") + no(8));
  });

  test(`an id is echoed as written, with --sync ${sync}`, async () => {
    const ids = ["18446744073709551615", '"a\\u0041"', "-1", "1.50", "1e3", '""'];
    assert.equal((await serve(ids.map((id) => add(id, 1)).join(""))).output, ids.map(yes).join(""));
  });

  for (const [name, bad, id, cause] of BAD) {
    test(`${name} is answered in its place, and changes nothing, with --sync ${sync}`, async () => {
      const input = await new Blob([add(1, 1), "\r\n", bad as string, "\n", ask(2, 1), ask(3, 2)])
        .bytes();
      for (const threads of [0, sync === "ordered" ? 2 : 1]) {
        const { output, badRequests } = await serve(input, { threads });
        const [first, refusal, ...rest] = output.split(/(?<=\n)/);
        assert.equal(first + rest.join(""), yes(1) + yes(2) + no(3));
        assert.ok(refusal.startsWith(`{"success":false,"id":${id},"error":"line 3: `), refusal);
        assert.match(JSON.parse(refusal).error, cause);
        assert.equal(badRequests, 1);
      }
    });
  }

  test(`a body of megabytes is stored whole, with --sync ${sync}`, async () => {
    const script = [
      { command: "ADD", id: 1, body: "é😀x".repeat(500_000), timestamp: 1 },
      { command: "FEED", id: 2 },
    ];
    assert.ok((await serve(lines(script))).output === modelOutput(script));
  });

  test(`at the memory limit ADD is refused, and a REMOVE makes room, with --sync ${sync}`, async () => {
    const input = add(1, 1) + add(2, 2) + add(3, 3) + ask(4, 1) +
      '{"command":"REMOVE","id":5,"timestamp":1}\n' + add(6, 3);
    const error = "line 3: the feed is at its memory limit of 128 bytes";
    assert.equal(
      (await serve(input, { maxBytes: 128 })).output,
      `${yes(1) + yes(2)}{"success":false,"id":3,"error":"${error}"}\n${yes(4) + yes(5) + yes(6)}`,
    );
  });
}
