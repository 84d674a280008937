/** A helper's side of `world.ts`. */
import { withInspector } from "../../platform/inspector.ts";
import { resolveReference } from "../functions/references.ts";
import { importQuietly } from "../state/quiet_import.ts";
import { Mirror } from "./mirror.ts";
import { loadImports, Replica } from "./replica.ts";
import type { Change, Snapshot } from "./snapshot.ts";
import type { SentLayer } from "./world.ts";

/** Thrown for a module that has loaded to another state than the caller's has. */
export class LoadsDifferently {
  constructor(readonly change: Change) {}
}

/** More than a loop has large variables, and few enough that those of earlier loops do not pile up. */
const MAX_KEPT = 12;
/** The lasting layers, by id, the last used last. */
const kept = new Map<string, Replica>();

/** For when one of them may have been changed. */
export function forgetLayers(): void {
  kept.clear();
}

async function makeLayer(
  { packed, mirrors }: SentLayer,
  parent: Snapshot | undefined,
  isLongWork: boolean,
): Promise<Replica> {
  if (mirrors !== undefined) await importQuietly(mirrors.request);
  await loadImports(packed);
  if (mirrors === undefined) return new Replica(parent, packed, { isLongWork }).build();
  const mirror = new Mirror(parent, packed);
  const change = withInspector(() => mirror.compareWith(resolveReference(mirrors)));
  if (change !== undefined) throw new LoadsDifferently(change);
  return mirror;
}

/** Makes the layers of a world, and returns the top one. */
export async function loadLayers(
  layers: SentLayer[],
  below: Snapshot | undefined,
  isLongWork = false,
): Promise<Snapshot> {
  let top = below;
  for (const sent of layers) {
    const known = kept.get(sent.id);
    const layer: Replica = known !== undefined && known.parent === top
      ? known
      : await makeLayer(sent, top, isLongWork);
    kept.delete(sent.id);
    if (sent.isLasting) kept.set(sent.id, layer);
    if (kept.size > Math.max(MAX_KEPT, layers.length)) kept.delete(kept.keys().next().value!);
    top = layer;
  }
  return top!;
}
