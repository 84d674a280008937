/**
 * What the program's text says of locks that are released by other code than that which took them. No thread can see
 * such a release before it happens. The text is only searched, not parsed, so it serves only to hold a report back.
 */

const TAKING = /\b(?:lock|(?:read|write|try|tryRead|tryWrite)Lock)(?:Sync)?\(/g;
const UNLOCKING = /\b(?:unlock|readUnlock|writeUnlock)\b/g;
const COMMENT = /^\s*\/\*[^]*?\*\/|(?:^|\s)\/\/ .*/gm;
/** A pair of brackets with no other inside. */
const INNERMOST = /\([^(){}]*\)|\{[^(){}]*\}/g;
/** After `INNERMOST` has been removed: a brace that opens a statement's block, and not a function's. */
const STATEMENT_HEAD = /(?:\)|\b(?:try|catch|finally|if|else|for|await|while|do|switch))\s*\{/g;
const BINDING =
  /(?:\b(const|let|var|using)\s+)?([\w$]+|[\]}])\s*(?::[\w$.<>| ]+)?=\s*(?:await\s+)?[\w$.#?!]*$/;

/** Whether a function may begin in `code` that is still open at its end. */
function opensFunction(code: string): boolean {
  for (let length = -1; length !== code.length;) {
    length = code.length;
    code = code.replace(INNERMOST, " ");
  }
  return /\{|=>[^;]*$/.test(code.replace(STATEMENT_HEAD, ""));
}

/** Whether a file names `unlock` or its kin: not at all, only in functions that have just locked, or elsewhere too. */
export function unlockingIn(text: string): "none" | "by the taker" | "by others" {
  const code = text.replace(COMMENT, "");
  const takings = [...code.matchAll(TAKING)].map(({ index }) => index);
  const unlockings = [...code.matchAll(UNLOCKING)].map(({ index }) => index);
  const isByTaker = (at: number): boolean => {
    const taken = takings.findLast((each) => each < at);
    return taken !== undefined && !opensFunction(code.slice(taken, at));
  };
  if (unlockings.length === 0) return "none";
  return unlockings.every(isByTaker) ? "by the taker" : "by others";
}

/**
 * Whether other code may release a lock while its taker waits. `before` is the line up to the call that takes it,
 * `after` the code from there to the wait, and `file` the whole text.
 */
export function mayBeHandedOver(before: string, after: string, file: string): boolean {
  const [, declaration, name] = BINDING.exec(before) ?? [];
  if (declaration !== "using" && unlockingIn(file) === "by others") return true;
  if (name === undefined) return false;
  // The guard goes into a field, or a variable that other functions see.
  if (declaration === undefined) return true;
  const uses = after.matchAll(
    RegExp(
      `(?<![\\w$.]|(?:using|const|let) )${RegExp.escape(name)}(?![\\w$])(\\.release\\()?`,
      "g",
    ),
  );
  return uses.some(({ 1: release, index }) => !release || opensFunction(after.slice(0, index)));
}
