/**
 * The units of a piece that nobody has claimed: one range, which shrinks from both ends.
 *
 * Layout: one int64, with the range's start in its low half and its end in its high half, both counted from
 * the piece's first unit. Each claim is one compare-and-swap, so no unit is claimed twice.
 */
import type { Range } from "./protocol.ts";

export const MAX_PIECE_UNITS = 2 ** 30;

function pack(from: number, to: number): bigint {
  return BigInt(to) << 32n | BigInt(from);
}

export class Claims {
  constructor(readonly word: BigInt64Array) {}

  static allocate(units: number): BigInt64Array {
    const word = new BigInt64Array(new SharedArrayBuffer(8));
    word[0] = pack(0, units);
    return word;
  }

  get unclaimed(): number {
    const word = Atomics.load(this.word, 0);
    return Number(word >> 32n) - Number(word & 0xffffffffn);
  }

  /** Claims up to `count` units from one end. The range is empty if none is left. */
  claim(end: "front" | "back", count: number): Range {
    let seen = Atomics.load(this.word, 0);
    while (true) {
      const from = Number(seen & 0xffffffffn);
      const to = Number(seen >> 32n);
      if (from === to) return { from, to };
      const cut = end === "front" ? Math.min(from + count, to) : Math.max(to - count, from);
      const found = Atomics.compareExchange(
        this.word,
        0,
        seen,
        end === "front" ? pack(cut, to) : pack(from, cut),
      );
      if (found === seen) return end === "front" ? { from, to: cut } : { from: cut, to };
      seen = found;
    }
  }
}
