import { createHash } from "node:crypto";

/** The same whichever line ends git has checked the files out with. */
export function digestOfTexts(texts: string[]): string {
  return createHash("sha256").update(texts.join("\0").replaceAll("\r\n", "\n")).digest("hex");
}
