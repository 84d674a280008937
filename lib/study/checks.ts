/** Digests of a run's result, which must equal those of its baseline. */
import { piecesOf } from "../cli/files.ts";
import { type Check, digestOf } from "./plan.ts";

/** The ids of the feed server's responses, in no order. */
function* sortedIds(path: string): Generator<string> {
  const decoder = new TextDecoder(), ids: string[] = [];
  let rest = "";
  for (const piece of piecesOf(path)) {
    const lines = (rest + decoder.decode(piece, { stream: true })).split("\n");
    rest = lines.pop()!;
    for (const line of lines) ids.push(/"id":(\d+)\}$/.exec(line)?.[1] ?? line);
  }
  yield ids.sort().join() + rest;
}

/** `stdout` is the file that took the run's output, and `folder` is where it ran. */
export function digestResult(check: Check, stdout: string, _folder: string): Promise<string> {
  return Promise.resolve(digestOf(check === "ids" ? sortedIds(stdout) : piecesOf(stdout)));
}
