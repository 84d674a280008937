/**
 * The items of a chunk that nobody has claimed: one range, which shrinks from both ends.
 *
 * Layout: one int64, with the range's start in its low half and its end in its high half, both counted from
 * the chunk's first item. Each claim is one compare-and-swap, so no item is claimed twice.
 */

export interface Range {
  readonly from: number;
  readonly to: number;
}

export const MAX_CHUNK_SIZE = 2 ** 30;

function pack(from: number, to: number): bigint {
  return BigInt(to) << 32n | BigInt(from);
}

function unpack(word: bigint): Range {
  return { from: Number(word & 0xffffffffn), to: Number(word >> 32n) };
}

export class Claims {
  /** The chunk is cut only at multiples of `blockSize`. */
  constructor(readonly word: BigInt64Array, readonly blockSize: number = 1) {}

  static allocate(count: number): BigInt64Array {
    const word = new BigInt64Array(new SharedArrayBuffer(8));
    word[0] = pack(0, count);
    return word;
  }

  get unclaimed(): number {
    const { from, to } = unpack(Atomics.load(this.word, 0));
    return to - from;
  }

  /** Claims about `count` items from one end. The range is empty if none is left, or if it would not begin `at`. */
  claim(end: "front" | "back", count: number, at?: number): Range {
    const { blockSize } = this;
    let seen = Atomics.load(this.word, 0);
    while (true) {
      const { from, to } = unpack(seen);
      if (from === to || (at ?? from) !== from) return { from, to: from };
      const cut = end === "front"
        ? Math.min(Math.ceil((from + count) / blockSize) * blockSize, to)
        : Math.max(Math.floor((to - count) / blockSize) * blockSize, from);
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
