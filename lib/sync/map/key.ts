/**
 * The key of the call in progress, as words, and its hash.
 *
 * The hash is HalfSipHash-1-3, by Aumasson and Bernstein, under a random key of the map's own. A quicker
 * one, such as MurmurHash, has keys that collide whatever the seed.
 */
import { throwTypeError } from "../../support/check.ts";

/** A key's form is its length above two bits for its type. It is never 0. */
const LATIN1 = 1;
const UTF16 = 2;
const NUMBER = 3;
const TYPE_BITS = 2;
const MAX_KEY_LENGTH = 2 ** 28;
const SIP_2 = 0x6c796765;
const SIP_3 = 0x74656462;
const FINAL_ROUNDS = 3;

const float = new Float64Array(1);
const floatWords = new Int32Array(float.buffer);

export function wordCountOf(form: number): number {
  const length = form >> TYPE_BITS;
  const type = form & (1 << TYPE_BITS) - 1;
  return type === LATIN1 ? (length + 3) >> 2 : type === UTF16 ? (length + 1) >> 1 : 2;
}

export function keyFrom(form: number, words: Int32Array): string | number {
  const length = form >> TYPE_BITS;
  const type = form & (1 << TYPE_BITS) - 1;
  if (type === NUMBER) return new Float64Array(words.buffer, 0, 1)[0];
  const units = new (type === LATIN1 ? Uint8Array : Uint16Array)(
    words.buffer as ArrayBuffer,
    0,
    length,
  );
  let text = "";
  for (let at = 0; at < length; at += 4096) {
    text += String.fromCharCode(...units.subarray(at, at + 4096));
  }
  return text;
}

export class Key {
  words: Int32Array = new Int32Array(64);
  count = 0;
  form = 0;
  hash = 0;
  /** The text key and the seeds that the fields are those of. A write often follows a read of one key. */
  #text: string | undefined = undefined;
  #seeds: Int32Array | undefined = undefined;

  set(key: string | number, seeds: Int32Array): void {
    if (typeof key === "string" && key === this.#text && seeds === this.#seeds) return;
    if (typeof key === "string") this.#setText(key);
    else if (typeof key === "number") {
      // As in a `Map`, -0 is 0 and every NaN is the same.
      float[0] = key === key ? key + 0 : NaN;
      this.words[0] = floatWords[0];
      this.words[1] = floatWords[1];
      this.count = 2;
      this.form = NUMBER;
      this.#text = undefined;
    } else throwTypeError("key", "a string or a number", key);
    this.hash = this.#hashWords(seeds[0], seeds[1]);
    if (seeds !== this.#seeds) this.#seeds = seeds;
  }

  #setText(text: string): void {
    const { length } = text;
    if (length >= 2 * this.words.length - 2) {
      if (length > MAX_KEY_LENGTH) {
        throw new RangeError(`a key may have ${MAX_KEY_LENGTH} characters, but has ${length}`);
      }
      this.words = new Int32Array(length);
    }
    const { words } = this;
    let all = 0;
    let at = 0;
    for (; at + 4 <= length; at += 4) {
      const a = text.charCodeAt(at);
      const b = text.charCodeAt(at + 1);
      const c = text.charCodeAt(at + 2);
      const d = text.charCodeAt(at + 3);
      all |= a | b | c | d;
      words[at >> 2] = a | b << 8 | c << 16 | d << 24;
    }
    let lastWord = 0;
    for (let i = length - 1; i >= at; i--) {
      const unit = text.charCodeAt(i);
      all |= unit;
      lastWord = lastWord << 8 | unit;
    }
    words[at >> 2] = lastWord;
    if (all > 0xff) {
      // Past the end, `charCodeAt` returns NaN, which shifts to 0.
      for (let i = 0; i < length; i += 2) {
        words[i >> 1] = text.charCodeAt(i) | text.charCodeAt(i + 1) << 16;
      }
    }
    this.form = length << TYPE_BITS | (all > 0xff ? UTF16 : LATIN1);
    this.count = wordCountOf(this.form);
    this.#text = text;
  }

  /** The form is the last word of the message, in the place of SipHash's length. */
  #hashWords(seed0: number, seed1: number): number {
    const { words, count } = this;
    let v0 = seed0;
    let v1 = seed1;
    let v2 = seed0 ^ SIP_2;
    let v3 = seed1 ^ SIP_3;
    words[count] = this.form;
    for (let i = 0; i <= count + FINAL_ROUNDS; i++) {
      const word = i <= count ? words[i] : 0;
      if (i === count + 1) v2 ^= 0xff;
      v3 ^= word;
      v0 = v0 + v1 | 0;
      v1 = (v1 << 5 | v1 >>> 27) ^ v0;
      v0 = v0 << 16 | v0 >>> 16;
      v2 = v2 + v3 | 0;
      v3 = (v3 << 8 | v3 >>> 24) ^ v2;
      v0 = v0 + v3 | 0;
      v3 = (v3 << 7 | v3 >>> 25) ^ v0;
      v2 = v2 + v1 | 0;
      v1 = (v1 << 13 | v1 >>> 19) ^ v2;
      v2 = v2 << 16 | v2 >>> 16;
      v0 ^= word;
    }
    return v1 ^ v3;
  }
}
