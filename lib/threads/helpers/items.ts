/** The items of a chunk as a snapshot: what each item alone reaches, and what several do. */
import { type Change, isPart, type Rigour, type Snapshot } from "../../send/snapshot/snapshot.ts";
import type { Range } from "./claims.ts";
import type { PackedItems } from "./protocol.ts";

export function hasParts(values: ArrayLike<unknown>): boolean {
  if (ArrayBuffer.isView(values)) return false;
  for (let i = 0; i < values.length; i++) {
    if (isPart(values[i])) return true;
  }
  return false;
}

export class ItemSnapshot {
  /** The chunk's first item is item `from` of the loop. */
  constructor(readonly snapshot: Snapshot, readonly sent: PackedItems, readonly from: number) {}

  /** The entries that the items of a range were the first to reach. All others that they reach are shared. */
  entriesOf({ from, to }: Range): Range {
    const { ends } = this.sent;
    return { from: ends[from - this.from - 1] ?? 0, to: ends[to - this.from - 1] };
  }

  /** Call this and the next inside `withInspector`. */
  findSharedChange(): Change | undefined {
    for (const entry of this.sent.shared) {
      const change = this.snapshot.changeOf(entry, "full");
      if (change !== undefined) return change;
    }
  }

  changesIn(range: Range, rigour: Rigour = "full"): Change[] {
    const changes: Change[] = [];
    const { from, to } = this.entriesOf(range);
    for (let entry = from; entry < to; entry++) {
      const change = this.snapshot.changeOf(entry, rigour);
      if (change !== undefined) changes.push(change);
    }
    return changes;
  }

  /** Before a range runs: a view of it that another item has written to, through a view that overlaps it. */
  findOverlap(range: Range): Change | undefined {
    const { snapshot } = this;
    const { from, to } = this.entriesOf(range);
    for (let entry = from; entry < to && snapshot.bytes.size > 0; entry++) {
      const change = snapshot.bytes.has(entry) ? snapshot.changeOf(entry, "full") : undefined;
      if (change !== undefined) return change;
    }
  }
}
