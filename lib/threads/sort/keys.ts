/**
 * Elements as keys: one or two int32 words that compare as the elements sort. The high word is signed
 * and the low one unsigned. A key takes its element's place, and turns back into it with no loss.
 */

export interface KeyShape {
  /** Words in an element. The high one comes last, as on a little-endian machine. */
  readonly width: 1 | 2;
  readonly kind: "signed" | "unsigned" | "float";
}

const SIGN = 1 << 31;
const MAGNITUDE = ~SIGN;
/** The high word of infinity, for each width. A larger magnitude is NaN. */
const INFINITY = [0, 0x7f800000, 0x7ff00000];

/** Turns keys back into elements. Applied to elements, it turns them into keys, but for NaN. */
export function flip(words: Int32Array, from: number, to: number, { width, kind }: KeyShape): void {
  if (kind === "signed") return;
  const end = to * width;
  for (let at = (from + 1) * width - 1; at < end; at += width) {
    const high = words[at];
    if (kind === "unsigned") words[at] = high ^ SIGN;
    else if (high < 0) {
      // The larger a negative number's magnitude, the earlier it comes. So -0 comes just before 0.
      words[at] = high ^ MAGNITUDE;
      if (width === 2) words[at - 1] = ~words[at - 1];
    }
  }
}

export function toKeys(words: Int32Array, from: number, to: number, shape: KeyShape): void {
  const { width, kind } = shape;
  const infinity = INFINITY[width];
  const end = kind === "float" ? to * width : 0;
  for (
    let at = (from + 1) * width - 1;
    at < end;
    at += width
  ) {
    // Every NaN sorts last, whatever its sign.
    const magnitude = words[at] & MAGNITUDE;
    if (magnitude < infinity) continue;
    if (magnitude > infinity || (width === 2 && words[at - 1] !== 0)) words[at] = magnitude;
  }
  flip(words, from, to, shape);
}

/** Spreads keys from `low` to `high` evenly over `bins`. It never gives a smaller key a later bin. */
export class Binning {
  readonly #high: number;
  readonly #low: number;
  readonly #scale: number;
  readonly #last: number;

  /** Each key is its high and its low word. */
  constructor([high, low]: readonly number[], largest: readonly number[], bins: number) {
    this.#high = high;
    this.#low = low >>> 0;
    this.#last = bins - 1;
    this.#scale = bins / (this.#offset(largest[0], largest[1]) + 1);
  }

  binOf(high: number, low: number): number {
    const bin = this.#offset(high, low) * this.#scale;
    return bin <= 0 ? 0 : bin >= this.#last ? this.#last : bin | 0;
  }

  /** Both differences are exact, so keys that are close stay apart, and the one rounding keeps the order. */
  #offset(high: number, low: number): number {
    return (high - this.#high) * 2 ** 32 + ((low >>> 0) - this.#low);
  }
}
