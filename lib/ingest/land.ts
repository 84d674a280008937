/** Made-up land-register files. */
import { seededRandom } from "../support/cli/random.ts";

const STREETS = [
  "Oak",
  "Mill",
  "Church",
  "Harbour",
  "Orchard",
  "Station",
  "King's",
  "Château",
  "Willow",
  "High",
];
const STREET_SUFFIXES = ["St", "Road", "Lane", "Avenue", "Close"];
const PARTS = ["Unit", "Flat", "Plot"];
const ZONES = ["residential", "commercial", "farmland", "industrial", "mixed"];

/** Yields a header and `count` rows, as pieces of text. Some addresses are padded, empty or quoted. */
export function* generateLand(count: number, seed: number): Generator<string> {
  const random = seededRandom(seed);
  const below = (limit: number): number => Math.floor(random() * limit);
  const pick = (words: string[]): string => words[below(words.length)];
  let piece = "Address1,Address2,Acreage,Zoning,Price\n";
  for (let row = 0; row < count; row++) {
    const street = `${1 + below(9999)} ${pick(STREETS)} ${pick(STREET_SUFFIXES)}${
      below(8) === 0 ? " " : ""
    }`;
    const part = `${pick(PARTS)} ${1 + below(300)}`;
    const form = below(20);
    const second = form < 3 ? "" : form === 3 ? `"${part}, rear"` : part;
    piece += `${street},${second},${(1 + below(999_999)) / 10_000},${pick(ZONES)},${
      20_000 + below(2_000_000)
    }\n`;
    if (piece.length >= 65536) {
      yield piece;
      piece = "";
    }
  }
  yield piece;
}
