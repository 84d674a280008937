/** The part of the feed report that says what the program is, and why it is safe. */
import { LANES, SHARDS } from "../kernel/layout.ts";
import type { Block } from "../../study/report/document.ts";
import { heading } from "../../study/report/sections.ts";
import { COLOURS, framed } from "../../study/report/specs.ts";

interface Box {
  x: number;
  y: number;
  x2: number;
  y2: number;
  text: string;
  fill: string;
}

const [FIRST, SECOND] = [COLOURS[5], COLOURS[1]];
const [PLAIN, NONE] = ["#e8e8e8", "transparent"];

function row(y: number, from: number, cells: [text: string, width: number, fill: string][]): Box[] {
  let x = from;
  return cells.map(([text, width, fill]) => ({ x, y, x2: x += width, y2: y + 26, text, fill }));
}

function diagram(): Block {
  const turns = (fill: string): [string, number, string][] => [
    ["read", 46, fill],
    ["scan", 70, PLAIN],
    ...["lane 0", "lane 1", "lane 2", "...", `lane ${LANES - 1}`].map((
      text,
    ): [string, number, string] => [text, 56, fill]),
    ["answer", 62, PLAIN],
    ["write", 46, fill],
  ];
  const boxes = [
    ...row(0, 0, [["thread 0", 64, NONE], ...turns(FIRST)]),
    ...row(32, 0, [["thread 1", 64, NONE], ["", 56, NONE], ...turns(SECOND)]),
    ...row(60, 64, [[
      "time →    A coloured step needs the thread's turn. A grey one runs beside any other.",
      560,
      NONE,
    ]]),
    ...row(112, 0, [
      ["lanes", 64, NONE],
      ["0", 70, PLAIN],
      ["1: thread 1", 110, SECOND],
      ["2: thread 0", 110, FIRST],
      ["...", 200, PLAIN],
      [`${LANES - 1}`, 70, PLAIN],
    ]),
    ...row(138, 134, [[`↓ ${SHARDS / LANES} hash tables`, 110, NONE]]),
    ...row(164, 0, [
      ["a table", 64, NONE],
      ["empty", 70, PLAIN],
      ["timestamp 17", 110, SECOND],
      ["empty", 110, PLAIN],
      ["timestamp 5", 110, PLAIN],
      ["...", 160, PLAIN],
    ]),
    ...row(190, 134, [["↓ newest post", 110, NONE]]),
    ...row(216, 0, [
      ["cells", 64, NONE],
      ["", 70, NONE],
      ["head: 20 bytes", 110, SECOND],
      ["→", 30, NONE],
      ["tail: 28 more", 100, SECOND],
      ["→ ...", 44, NONE],
    ]),
    ...row(242, 134, [["↓ older post", 110, NONE]]),
    ...row(268, 134, [["head", 110, SECOND]]),
  ].map((box) => ({
    ...box,
    middle: (box.x + box.x2) / 2,
    level: box.y + 14,
    edge: box.fill === NONE ? NONE : "white",
  }));
  const raw = (field: string): object => ({ field, type: "quantitative", scale: null, axis: null });
  const colour = (field: string): object => ({ field, type: "nominal", scale: null });
  const title = "How threads share the feed";
  const spec = framed(title, "Each thread follows the one before it through the lanes", {
    width: 630,
    height: 296,
    data: { values: boxes },
    layer: [{
      mark: { type: "rect", strokeWidth: 2 },
      encoding: {
        x: raw("x"),
        y: raw("y"),
        x2: { field: "x2" },
        y2: { field: "y2" },
        fill: colour("fill"),
        stroke: colour("edge"),
      },
    }, {
      mark: { type: "text", fontSize: 12 },
      encoding: { x: raw("middle"), y: raw("level"), text: { field: "text" } },
    }],
  });
  return { chart: "design", caption: title, spec };
}

export function designSection(): Block[] {
  return [
    heading("The problem and the program"),
    {
      text:
        "The twitter server keeps one feed of posts. It reads JSON requests to add, remove or look up a post by " +
        "its timestamp, and answers each. On any number of threads its output must equal the sequential run's byte for " +
        "byte. The grid's requests are 50% ADD, 25% REMOVE and 25% CONTAINS in random order, with no FEED, and N " +
        "threads get a block size of B = ceil(P/N) for P requests. The sequential server runs the same code, and " +
        "starts no thread.",
    },
    heading("The data structure", 3),
    {
      text:
        `The feed is ${SHARDS} hash tables with linear probing, in one shared memory. A timestamp's hash picks its ` +
        "table and its slot. The slot points to the newest post with that timestamp, and older ones hang from it. A post " +
        "is a chain of 32-byte cells. Nothing is kept sorted: a FEED copies the posts, and sorts the copy. The tables " +
        `are dealt out to ${LANES} lanes.`,
    },
    diagram(),
    heading("Why it is safe", 3),
    {
      list: [
        "A thread reads a span of the input under a lock, and gets the next ticket with it. So tickets are in the order of the input.",
        "It enters a lane only when the span before has left it. So one thread at a time works in a table, and the tables need no locks.",
        "All requests for one timestamp fall in one lane, and are applied there in the order of the input. Requests for different timestamps do not affect each other. So every answer is the sequential one.",
        "A thread leaves a lane by an atomic write, which the next one reads. That makes its plain writes visible.",
        "Answers are written in the order of the tickets. A span waits only for the one before it, and the oldest waits for none, so there is no deadlock.",
      ],
    },
  ];
}
