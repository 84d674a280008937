/** The script that `skein trace` has Deno run before the user's program. */
import { hooks } from "../../core/hooks.ts";
import { startRecording } from "./recorder.ts";

export function main(folder: string): void {
  const counter = new Int32Array(new SharedArrayBuffer(4));
  startRecording({ folder, role: "main", began: performance.timeOrigin, number: 0, counter });
  globalThis.addEventListener("unload", () => {
    hooks.stopping?.();
    savePlaces(folder);
  });
}

/** Only the thread that has sent a function can tell where its lines are in the user's file. */
function savePlaces(folder: string): void {
  const places: Record<string, string | undefined> = {};
  for (const { name } of Deno.readDirSync(folder)) {
    if (!/\.(spans|state)$/.test(name)) continue;
    const text = Deno.readTextFileSync(`${folder}/${name}`);
    for (const [, place] of text.matchAll(/"place":"([^"]+-passed-on-line-[^"]+)"/g)) {
      places[place] ??= hooks.mapPlace?.(place);
    }
  }
  Deno.writeTextFileSync(`${folder}/places.json`, JSON.stringify(places));
}
