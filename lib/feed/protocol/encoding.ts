import { writeCodePoint } from "./text.ts";

const UNKNOWN = 0;
const UTF8 = 1;
const UTF16_LITTLE = 2;
const UTF16_BIG = 3;

/** The state: the encoding, and up to three bytes of a character that a read cut short. */
const KIND = 0;
const HELD_COUNT = 1;
const HELD = 2;
export const ENCODING_STATE_BYTES = HELD + 3;

function detect(first: number, second: number): number {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return UTF16_LITTLE;
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return UTF16_BIG;
  return UTF8;
}

/**
 * Recognises UTF-16 by the first two bytes of the input, a byte-order mark or a NUL beside an ASCII
 * character, and turns it into UTF-8. Broken UTF-16 becomes broken UTF-8, which spoils only the
 * request that it is in; a `TextDecoder` would either hide it or give up on the rest.
 */
export class InputEncoding {
  readonly #state: Uint8Array;

  /** `state` starts as zeros. Threads that take turns at one input share it. */
  constructor(state: Uint8Array) {
    this.#state = state;
  }

  /** How much to read so that the result fits `room` bytes. */
  readable(room: number): number {
    return this.#state[KIND] === UTF8 ? room : (room >> 1) - 4;
  }

  /** Converts `count` bytes at `start` in place, and returns their new end. Null ends the input. */
  convert(bytes: Uint8Array, start: number, count: number | null): number {
    const state = this.#state;
    const held = state[HELD_COUNT];
    const end = start + (count ?? 0);
    if (state[KIND] === UNKNOWN && held === 0 && end - start >= 2) {
      state[KIND] = detect(bytes[start], bytes[start + 1]);
    }
    if (state[KIND] === UTF8) return end;
    const raw = new Uint8Array(held + end - start);
    raw.set(state.subarray(HELD, HELD + held));
    raw.set(bytes.subarray(start, end), held);
    if (state[KIND] === UNKNOWN) {
      if (raw.length < 2 && count !== null) {
        this.#hold(raw);
        return start;
      }
      state[KIND] = detect(raw[0], raw[1]);
    }
    if (state[KIND] !== UTF8) return this.#transcode(raw, bytes, start, count === null);
    bytes.set(raw, start);
    return start + raw.length;
  }

  #hold(bytes: Uint8Array): void {
    this.#state.set(bytes, HELD);
    this.#state[HELD_COUNT] = bytes.length;
  }

  #transcode(raw: Uint8Array, bytes: Uint8Array, start: number, last: boolean): number {
    const view = new DataView(raw.buffer);
    const little = this.#state[KIND] === UTF16_LITTLE;
    let at = 0;
    let to = start;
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
    this.#hold(raw.subarray(at));
    if (last && at < raw.length) bytes[to++] = 0xff;
    return to;
  }
}
