/** The encoding that a text file's first bytes show, and the length of its byte-order mark. */
export function markedEncoding(head: Uint8Array): { encoding: string; mark: number } | undefined {
  const [a, b, c] = head;
  if (a === 0xef && b === 0xbb && c === 0xbf) return { encoding: "utf-8", mark: 3 };
  if (a === 0xff && b === 0xfe) return { encoding: "utf-16le", mark: 2 };
  if (a === 0xfe && b === 0xff) return { encoding: "utf-16be", mark: 2 };
  // Without a mark, UTF-16 shows in the NUL beside each ASCII character.
  const nuls = [0, 0];
  head.subarray(0, 512).forEach((byte, at) => nuls[at & 1] += +(byte === 0));
  if (Math.abs(nuls[0] - nuls[1]) * 8 <= Math.min(head.length, 512)) return undefined;
  return { encoding: nuls[1] > nuls[0] ? "utf-16le" : "utf-16be", mark: 0 };
}
