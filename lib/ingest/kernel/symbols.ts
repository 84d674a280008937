/** The characters that stand in and around numbers, read from UTF-8. */
import { COMMA_CODE_UNIT, POINT_CODE_UNIT } from "./kind_bits";

export const SPACE: u32 = 0x20;
export const MINUS: u32 = 0x2d;
export const ZERO: u32 = 0x30;

/** The length of the last character that was read. */
export let characterBytes: u32 = 0;

/** @inline */
export function isDigitAt(at: usize, end: usize): bool {
  return at < end && <u32> load<u8>(at) - ZERO < 10;
}

/** A character of four bytes gives a number that nothing here takes. @inline */
export function characterAt(at: usize): u32 {
  const byte: u32 = load<u8>(at);
  characterBytes = byte < 0x80 ? 1 : byte < 0xe0 ? 2 : 3;
  if (byte < 0x80) return byte;
  const two = (byte & 0x1f) << 6 | <u32> load<u8>(at, 1) & 0x3f;
  return byte < 0xe0 ? two : two << 6 | <u32> load<u8>(at, 2) & 0x3f;
}

/** @inline */
export function isSpace(character: u32): bool {
  return character === SPACE || character - 9 < 5 || character === 0xa0 ||
    character - 0x2000 < 11 || character === 0x202f || character === 0x3000 || character === 0xfeff;
}

/** @inline */
export function isMinus(character: u32): bool {
  return character === MINUS || character === 0x2212;
}

/** The dollar; cent, pound and yen; baht; Unicode's block of currency signs; and the wide yen. @inline */
export function isCurrency(character: u32): bool {
  return character === 0x24 || character - 0xa2 < 4 || character === 0xe3f ||
    character - 0x20a0 < 0x30 || character === 0xffe5;
}

/** @inline */
export function isDecimalMark(character: u32): bool {
  return character === <u32> POINT_CODE_UNIT || character === <u32> COMMA_CODE_UNIT;
}

/** An apostrophe or a space, which can only group digits. @inline */
export function isGroupMark(character: u32): bool {
  return character === SPACE || character === 0x27 || character === 0x2019 ||
    character === 0xa0 || character === 0x2009 || character === 0x202f;
}
