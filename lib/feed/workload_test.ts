import assert from "node:assert/strict";
import { serve } from "../testing/feed_server.ts";
import { test } from "../testing/harness.ts";
import { generateOnFilledFeed, generateWorkload, parseMix } from "./workload.ts";

const make = (mix: string, seed = 1) => [...generateWorkload(10_000, parseMix(mix), seed)].join("");

test("a workload has the stated mix, unique ids and no repeated operation", () => {
  const mixes = {
    mixed: [5000, 2500, 2500, 0],
    reads: [75, 25, 9900, 0],
    writes: [6600, 3300, 100, 0],
    "add=70,contains=29,feed=1": [7000, 0, 2900, 100],
  };
  for (const [mix, counts] of Object.entries(mixes)) {
    const requests = make(mix).trim().split("\n").map((line) => JSON.parse(line));
    assert.deepEqual(requests.pop(), { command: "DONE" });
    const count = (name: string) => requests.filter(({ command }) => command === name).length;
    assert.deepEqual(["ADD", "REMOVE", "CONTAINS", "FEED"].map(count), counts);
    assert.equal(new Set(requests.map(({ id }) => id)).size, 10_000);
    assert.equal(new Set(requests.map((r) => `${r.command} ${r.timestamp ?? r.id}`)).size, 10_000);
  }
});

test("a seed fixes the bytes, which hold hits and misses", async () => {
  assert.equal(make("mixed", 7), make("mixed", 7));
  assert.notEqual(make("mixed", 7), make("mixed", 8));
  const misses = (await serve(make("mixed"))).output.match(/false/g)!.length;
  assert.ok(misses > 2000 && misses < 3500, `${misses}`);
});

test("a wrong mix is refused by name", () => {
  assert.throws(() => parseMix("add=1,post=2"), /"post=2"/);
  assert.throws(() => parseMix("add=0"), /a weight above 0/);
});

test("on a filled feed every REMOVE hits, so an even mix keeps its size", () => {
  const requests = [...generateOnFilledFeed(500, 2000, parseMix("add=49,remove=49,contains=2"), 1)]
    .join("").trim()
    .split("\n").map((line) => JSON.parse(line));
  const posts = new Set();
  for (const { command, timestamp } of requests) {
    if (command === "ADD") posts.add(timestamp);
    else if (command === "REMOVE") assert.ok(posts.delete(timestamp));
  }
  assert.deepEqual([requests.length, posts.size], [2501, 500]);
  assert.ok(requests.slice(0, 500).every(({ command }) => command === "ADD"));
});
