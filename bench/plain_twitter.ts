/** The baseline: the feed server as one would first write it, with JSON.parse and a Map. */
import { writeStdout } from "../lib/support/cli/stdio.ts";

const posts = new Map<number, string[]>();

function answer(line: string): string | undefined {
  const { command, id, body, timestamp } = JSON.parse(line);
  if (command === "DONE") return undefined;
  if (command === "FEED") {
    const feed = [...posts].sort((a, b) => b[0] - a[0])
      .flatMap(([timestamp, bodies]) => bodies.toReversed().map((body) => ({ body, timestamp })));
    return `${JSON.stringify({ id, feed })}\n`;
  }
  const bodies = posts.get(timestamp);
  if (command === "ADD") {
    if (bodies) bodies.push(body);
    else posts.set(timestamp, [body]);
  } else if (command === "REMOVE" && bodies) {
    if (bodies.length > 1) bodies.pop();
    else posts.delete(timestamp);
  }
  return `{"success":${command === "ADD" || bodies !== undefined},"id":${id}}\n`;
}

const buffer = new Uint8Array(1 << 16);
const decoder = new TextDecoder();
const encoder = new TextEncoder();
let rest = "";
let done = false;
for (let count; !done && (count = Deno.stdin.readSync(buffer)) !== null;) {
  const lines = (rest + decoder.decode(buffer.subarray(0, count), { stream: true })).split("\n");
  rest = lines.pop()!;
  let output = "";
  for (const line of lines) {
    const response = answer(line);
    if ((done = response === undefined)) break;
    output += response;
  }
  writeStdout(encoder.encode(output));
}
