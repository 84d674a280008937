import { writeCodePoint } from "./text.ts";

/**
 * Recognises UTF-16 by the first two bytes of the input, a byte-order mark or a NUL beside an ASCII
 * character, and turns it into UTF-8. Broken UTF-16 becomes broken UTF-8, which spoils only the
 * request that it is in; a `TextDecoder` would either hide it or give up on the rest.
 */
export class InputEncoding {
  #kind: "unknown" | "utf-8" | "utf-16le" | "utf-16be" = "unknown";
  #held: Uint8Array = new Uint8Array(0);

  /** How much to read so that the result fits `room` bytes. */
  readable(room: number): number {
    return this.#kind === "utf-8" ? room : (room >> 1) - 4;
  }

  /** Converts `count` bytes at `start` in place, and gives their new end. Null ends the input. */
  convert(bytes: Uint8Array, start: number, count: number | null): number {
    if (this.#kind === "utf-8") return start + (count ?? 0);
    if (this.#kind === "unknown" && this.#held.length === 0 && (count ?? 0) >= 2) {
      if (this.#detect(bytes[start], bytes[start + 1]) === "utf-8") return start + count!;
    }
    const raw = new Uint8Array(this.#held.length + (count ?? 0));
    raw.set(this.#held);
    raw.set(bytes.subarray(start, start + (count ?? 0)), this.#held.length);
    this.#held = raw;
    if (this.#kind === "unknown" && raw.length < 2 && count !== null) return start;
    if (this.#kind === "unknown" && this.#detect(raw[0], raw[1]) === "utf-8") {
      bytes.set(raw, start);
      return start + raw.length;
    }
    return this.#transcode(raw, bytes, start, count === null);
  }

  #detect(first: number, second: number): string {
    const little = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
    const big = (first === 0xfe && second === 0xff) || (first === 0 && second > 0);
    return this.#kind = little ? "utf-16le" : big ? "utf-16be" : "utf-8";
  }

  #transcode(raw: Uint8Array, bytes: Uint8Array, start: number, last: boolean): number {
    const view = new DataView(raw.buffer), little = this.#kind === "utf-16le";
    let at = 0, to = start;
    for (; at + 2 <= raw.length; at += 2) {
      let point = view.getUint16(at, little);
      if ((point & 0xfc00) === 0xd800) {
        if (at + 4 > raw.length && !last) break;
        const low = at + 4 > raw.length ? 0 : view.getUint16(at + 2, little);
        if ((low & 0xfc00) === 0xdc00) {
          point = 0x10000 + ((point & 0x3ff) << 10 | low & 0x3ff);
          at += 2;
        }
      }
      to = writeCodePoint(bytes, to, point);
    }
    this.#held = raw.slice(at);
    if (last && at < raw.length) bytes[to++] = 0xff;
    return to;
  }
}
