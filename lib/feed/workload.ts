/** Seeded workloads for the feed server. */
import { seededRandom } from "../support/cli/random.ts";

/** How often each command comes, relative to the others. */
export interface Mix {
  add: number;
  remove: number;
  contains: number;
  feed: number;
}

export const MIXES: Readonly<Record<string, Mix>> = {
  mixed: { add: 50, remove: 25, contains: 25, feed: 0 },
  reads: { add: 0.75, remove: 0.25, contains: 99, feed: 0 },
  writes: { add: 66, remove: 33, contains: 1, feed: 0 },
};
/** Every timestamp comes from a distinct 32-bit number: even ones for posts, odd ones for misses. */
export const MAX_REQUESTS = 2 ** 31 - 1;

const WORDS = "just saw a new cat on the train home and it was so very good today".split(" ");
const COMMANDS = ["add", "remove", "contains", "feed"] as const;

/** Reads a mix's name, or weights such as `add=70,contains=30`. Throws a `RangeError`. */
export function parseMix(text: string): Mix {
  if (Object.hasOwn(MIXES, text)) return MIXES[text];
  const mix: Mix = { add: 0, remove: 0, contains: 0, feed: 0 };
  for (const part of text.split(",")) {
    const [, name, weight] = /^\s*(\w+)\s*=\s*(\d+\.?\d*)\s*$/.exec(part.toLowerCase()) ?? [];
    const command = COMMANDS.find((each) => each === name);
    if (command === undefined) {
      const names = Object.keys(MIXES).join(", ");
      throw new RangeError(
        `a mix is ${names}, or weights such as add=70,remove=5,contains=24,feed=1, but got "${part}"`,
      );
    }
    mix[command] += Number(weight);
  }
  if (COMMANDS.every((command) => mix[command] === 0)) {
    throw new RangeError(`the mix "${text}" needs a weight above 0`);
  }
  return mix;
}

/** A one-to-one scramble of 32 bits. */
function scramble(value: number, key: number): number {
  let bits = Math.imul(value ^ key, 0x2c1b3c6d);
  bits = Math.imul(bits ^ (bits >>> 15), 0x297a2d39);
  return (bits ^ (bits >>> 15)) >>> 0;
}

/** Splits `count` by the weights, so that the parts add up exactly. */
function apportion(count: number, weights: number[]): number[] {
  const total = weights.reduce((sum, weight) => sum + weight);
  let passed = 0;
  let given = 0;
  return weights.map((weight) => {
    const part = Math.round(count * (passed += weight) / total) - given;
    given += part;
    return part;
  });
}

/**
 * Yields `count` requests and a DONE, as pieces of text. Half of the REMOVE and CONTAINS requests
 * aim at a random earlier post, as long as there is one that their command has not yet named.
 */
export function* generateWorkload(count: number, mix: Mix, seed: number): Generator<string> {
  const random = seededRandom(seed);
  const below = (limit: number) => Math.floor(random() * limit);
  const key = below(2 ** 32);
  const left = apportion(count, COMMANDS.map((command) => mix[command]));
  const named = [1, 2].map(() => new Uint8Array(Math.ceil(left[0] / 8)));
  let posts = 0;
  let misses = 0;
  let piece = "";

  function aim(bits: Uint8Array): number {
    for (let tries = posts > 0 && random() < 0.5 ? 4 : 0; tries > 0; tries--) {
      const post = below(posts);
      const bit = 1 << (post & 7);
      if (bits[post >> 3] & bit) continue;
      bits[post >> 3] |= bit;
      return scramble(2 * post, key);
    }
    return scramble(2 * misses++ + 1, key);
  }

  for (let id = 1; id <= count; id++) {
    let command = 0;
    for (let draw = below(count - id + 1); draw >= left[command]; command++) draw -= left[command];
    left[command]--;
    if (COMMANDS[command] === "add") {
      let body = WORDS[below(WORDS.length)];
      for (let more = below(6); more > 0; more--) body += ` ${WORDS[below(WORDS.length)]}`;
      piece += `{"command":"ADD","id":${id},"body":"${body}","timestamp":${
        scramble(2 * posts++, key)
      }}\n`;
    } else if (COMMANDS[command] === "feed") piece += `{"command":"FEED","id":${id}}\n`;
    else {
      const name = command === 1 ? "REMOVE" : "CONTAINS";
      piece += `{"command":"${name}","id":${id},"timestamp":${aim(named[command - 1])}}\n`;
    }
    if (piece.length >= 65536) {
      yield piece;
      piece = "";
    }
  }
  yield `${piece}{"command":"DONE"}\n`;
}

/**
 * Yields `fill` ADDs, then `count` requests of the mix, and a DONE. Every REMOVE hits, and half of the CONTAINS do. So
 * with as many ADDs as REMOVEs, the feed keeps its size.
 */
export function* generateOnFilledFeed(
  fill: number,
  count: number,
  mix: Mix,
  seed: number,
): Generator<string> {
  const random = seededRandom(seed);
  const below = (limit: number): number => Math.floor(random() * limit);
  const key = below(2 ** 32);
  const left = apportion(count, COMMANDS.map((command) => mix[command]));
  const posts: number[] = [];
  let piece = "";
  for (let id = 1; id <= fill + count; id++) {
    let command = 0;
    if (id > fill) {
      for (let draw = below(fill + count - id + 1); draw >= left[command]; command++) {
        draw -= left[command];
      }
      left[command]--;
    }
    const name = COMMANDS[command];
    const at = below(posts.length);
    const hits = posts.length > 0 && (name === "remove" || (name === "contains" && random() < 0.5));
    const timestamp = hits ? posts[at] : scramble(id, key);
    if (name === "add") posts.push(timestamp);
    else if (name === "remove" && hits) {
      posts[at] = posts.at(-1)!;
      posts.pop();
    }
    const body = name === "add"
      ? `,"body":"${WORDS[below(WORDS.length)]} ${WORDS[below(WORDS.length)]}"`
      : "";
    piece += `{"command":"${name.toUpperCase()}","id":${id}${body}${
      name === "feed" ? "" : `,"timestamp":${timestamp}`
    }}\n`;
    if (piece.length < 65536) continue;
    yield piece;
    piece = "";
  }
  yield `${piece}{"command":"DONE"}\n`;
}
