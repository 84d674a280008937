/** Sums the bytes of a web server's log by hour and status: `deno run -RS log_summary.ts access.log`. */
import { parallel } from "@skein/skein";

type Totals = Map<string, number>;

/** The Common Log Format. */
const REQUEST = /^\S+ \S+ \S+ \[(\d+)\/(\w+)\/(\d+):(\S+ [+-]\d+)\] "[^"]*" (\d{3}) (\d+|-)/;

async function* linesOf(path: string): AsyncGenerator<string> {
  let rest = "";
  for await (const text of (await Deno.open(path)).readable.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split("\n");
    rest = lines.pop()!;
    yield* lines;
  }
  if (rest !== "") yield rest;
}

function parse(line: string): [key: string, bytes: number] {
  const match = REQUEST.exec(line);
  if (match === null) return ["other lines", line.length];
  const [, day, month, year, time, status, bytes] = match;
  const hour = new Date(`${day} ${month} ${year} ${time}`).toISOString().slice(0, 13);
  return [`${hour}h ${status}`, Number(bytes) || 0];
}

function add(totals: Totals, [key, bytes]: [string, number]): Totals {
  return totals.set(key, (totals.get(key) ?? 0) + bytes);
}

const totals = await parallel(linesOf(Deno.args[0])).map(parse)
  .fold((): Totals => new Map(), add, (left, right) => right.entries().reduce(add, left));
for (const [key, bytes] of [...totals].sort()) console.log(key, bytes);
