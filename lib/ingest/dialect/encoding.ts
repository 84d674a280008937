/** Which legacy encoding is a file in, if it is not UTF-8? */
import { Buffer } from "node:buffer";
import { excerpt, FileError } from "../errors.ts";

const SAMPLE_BYTES = 2 ** 16;
/** How much of the line on either side of a byte over 127 goes into the sample. */
const CONTEXT_BYTES = 64;
/** On chardet's scale up to 100. Anything but the West's encoding must also lead its rival by this much. */
const MIN_CONFIDENCE = 20;
const LEAD = 1.2;
const MAX_READINGS = 3;
const WESTERN = "windows-1252";
/** What is offered where a few words leave chardet in the dark. */
const COMMON = [WESTERN, "windows-1251", "windows-1250"];
const MIXED_SCRIPTS = /[a-z]\p{Script=Cyrillic}|\p{Script=Cyrillic}[a-z]/iu;
/** A word's accented letters come from one language, unless the word has been misread. */
const WESTERN_ALPHABETS = [
  "àâæçèéêëîïôùûüÿœ",
  "äöüßé",
  "áéíñóúüºª",
  "àáâãçéêíóôõúºª",
  "àèéìíïòóúç",
  "åäæéöøšž",
];

/** The file turns out not to be UTF-8. */
export class NotUtf8Error extends FileError {
  constructor(readonly line: number) {
    super(`line ${line}: it is not UTF-8; name its encoding with --encoding`);
  }
}

function decodeOrNot(bytes: Uint8Array, encoding: string): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** The stretches of a file that are not ASCII, one byte to a character. The rest would only drown them. */
function stretchesOf(pieces: Iterable<Uint8Array>): string[] {
  const stretch = new RegExp(`(?:[\\x80-\\xff][^\\r\\n\\x80-\\xff]{0,${CONTEXT_BYTES}})+`, "g");
  const stretches: string[] = [];
  let size = 0;
  let rest = "";
  const take = (text: string): void => {
    for (const { 0: found, index } of text.matchAll(stretch)) {
      const before =
        /[^\r\n\x80-\xff]*$/.exec(text.slice(Math.max(0, index - CONTEXT_BYTES), index))![0];
      stretches.push(before + found);
      size += found.length;
      if (size > SAMPLE_BYTES) return;
    }
  };
  for (const piece of pieces) {
    // Cut at a line's end, and so never inside a character.
    const text = rest + Buffer.from(piece).toString("latin1");
    const end = Math.max(text.lastIndexOf("\n"), text.lastIndexOf("\r")) + 1 || text.length;
    take(text.slice(0, end));
    rest = text.slice(end);
    if (size > SAMPLE_BYTES) return stretches;
  }
  take(rest);
  return stretches;
}

function isMisread(word: string, encoding: string): boolean {
  // A symbol or a capital in the middle of a word.
  if (
    /[\x80-\x9f]|\p{L}[^\p{L}\p{M}\p{ASCII}’‘´–—…·°\u00ad\u3000-\uffef]\p{Ll}|\p{Ll}(?![A-Z])\p{Lu}/u
      .test(word)
  ) {
    return true;
  }
  if (encoding !== WESTERN) return false;
  const accented = word.toLowerCase().match(/(?![a-zµ])\p{L}/gu) ?? [];
  return /(?:(?![a-z])\p{L}){4}/iu.test(word) ||
    !WESTERN_ALPHABETS.some((letters) => accented.every((letter) => letters.includes(letter)));
}

function readsAsWords(text: string, encoding: string): boolean {
  const words = text.split(/[^a-zA-Z\P{ASCII}]+/u).filter((word) => /\P{ASCII}/u.test(word));
  return 20 * words.filter((word) => isMisread(word, encoding)).length <= words.length;
}

/**
 * The encoding of a file whose bytes are `pieces`.
 *
 * @throws {FileError} If the guess is weak, or a part of the file is UTF-8.
 */
export async function guessEncoding(
  pieces: Iterable<Uint8Array>,
  { line }: NotUtf8Error,
): Promise<string> {
  const stretches = stretchesOf(pieces);
  const bytes = Buffer.from(stretches.join("\n"), "latin1");
  const { analyse } = await import("chardet");
  const [best, ...others] = analyse(bytes).flatMap(({ name, confidence }) => {
    const text = decodeOrNot(bytes, name);
    return text === undefined ? [] : { encoding: new TextDecoder(name).encoding, confidence, text };
  });
  // In the encodings of East Asia, a short stretch is now and then valid UTF-8 by chance.
  const inUtf8 =
    stretches.filter((each) => decodeOrNot(Buffer.from(each, "latin1"), "utf-8")).length;
  if (inUtf8 > 0 && (best?.confidence !== 100 || 4 * inUtf8 > stretches.length)) {
    throw new FileError(
      `line ${line}: it is not UTF-8, though other lines are; repair the line, or name one encoding for all with --encoding`,
    );
  }
  const rival = others.find(({ text }) => text !== best.text)?.confidence ?? 0;
  // chardet goes by runs of three letters, and a few names have too few to outweigh a sound Western reading.
  const mightBeWestern = best?.encoding !== WESTERN && best?.confidence !== 100 &&
    readsAsWords(new TextDecoder(WESTERN).decode(bytes), WESTERN);
  const isStrong = best?.confidence >= MIN_CONFIDENCE && readsAsWords(best.text, best.encoding) &&
    best.confidence >= rival * (best.encoding === WESTERN ? 1 : LEAD);
  if (isStrong && !mightBeWestern) return best.encoding;
  const found = best === undefined ? [] : [best, ...others];
  const likely = found.filter(({ confidence }) => confidence >= MIN_CONFIDENCE);
  const common = COMMON.map((encoding) => ({ encoding, text: decodeOrNot(bytes, encoding) ?? "" }));
  throw new FileError(
    `line ${line}: it is not UTF-8, and its text does not show what it is; name its encoding, as in ` +
      adviceAbout([...likely, ...common.filter(({ text }) => text !== ""), ...found]),
  );
}

/** The likeliest different readings, sound ones first, each with a line as it would read. */
function adviceAbout(readings: { encoding: string; text: string }[]): string {
  const isSound = ({ text, encoding }: typeof readings[0]): boolean =>
    readsAsWords(text, encoding) && !MIXED_SCRIPTS.test(text);
  const offered = [...readings.filter(isSound), ...readings]
    .filter(({ text }, i, all) => all.findIndex((each) => each.text === text) === i)
    .slice(0, MAX_READINGS);
  const lines = offered.map(({ text }) => text.split("\n"));
  const differs = lines[0].findIndex((line, i) => lines.slice(1).every((each) => each[i] !== line));
  return offered.map(({ encoding }, i) => {
    const line = lines[i][Math.max(0, differs)] ?? "";
    const from = Math.max(0, line.search(/\P{ASCII}/u) - 20);
    return `--encoding ${encoding}, which reads ${excerpt(line.slice(from))}`;
  }).join(", or ");
}

/** Notices a file that is plainly UTF-8, though it is read as something else. */
export class Utf8Detector {
  #decoder: TextDecoder | undefined = new TextDecoder("utf-8", { fatal: true });
  #hasSequences = false;

  see(bytes: Uint8Array): void {
    try {
      const text = this.#decoder?.decode(bytes, { stream: true }) ?? "";
      this.#hasSequences ||= /\P{ASCII}/u.test(text);
    } catch {
      this.#decoder = undefined;
    }
  }

  get isUtf8(): boolean {
    return this.#decoder !== undefined && this.#hasSequences;
  }
}
