/** The time that a program prints of itself. */

const SECONDS_IN: [unit: RegExp, seconds: number][] = [
  [/^(ns|nsecs?|nanos(econds?)?)$/i, 1e-9],
  [/^([uµμ]s|[uµμ]secs?|micros(econds?)?)$/i, 1e-6],
  [/^(ms|msecs?|millis(econds?)?)$/i, 1e-3],
  [/^(mins?|minutes?)$/i, 60],
];

/**
 * The first group of `pattern` in `output`, as its text and in seconds, which are `NaN` if it is no number. With
 * `readsUnits`, a unit in the group or right after it counts.
 */
export function printedTime(
  pattern: string,
  output: string,
  readsUnits: boolean,
): { text: string | undefined; seconds: number } | undefined {
  const match = new RegExp(pattern, "md").exec(output);
  if (match === null) return undefined;
  const text: string | undefined = match[1];
  if (!readsUnits || text === undefined) return { text, seconds: Number(text) };
  const [, number, inside] = /^(.*?)\s*(\p{L}*)$/su.exec(text.trim())!;
  const unit = inside || /^[^\S\n]*\[?(\p{L}*)/u.exec(output.slice(match.indices![1]![1]))![1];
  const factor = SECONDS_IN.find(([names]) => names.test(unit))?.[1] ??
    (inside === "" || /^s(ec(ond)?s?)?$/i.test(inside) ? 1 : NaN);
  return { text, seconds: Number((Number(number) * factor).toPrecision(15)) };
}
