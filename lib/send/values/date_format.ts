/**
 * The resolved options of an `Intl.DateTimeFormat` describe the pattern that it chose, and not what it was asked for. In
 * Japanese a long month resolves to a numeric one. So options count only if they are seen to make the same format.
 */
type Options = Intl.DateTimeFormatOptions & { readonly locale: string };

/** Each field has one digit in the first and two in the second. The third is at midnight. */
const SAMPLES = ["2001-02-03T04:05:06.007", "2024-11-25T23:45:56.789", "2010-07-09T00:00:00"];
const NUMERIC = ["numeric", "2-digit"];
const MONTHS = [...NUMERIC, "long", "short", "narrow"];
const NAMES = ["long", "short", "narrow"];
/** What may have been asked for, where the resolved options have the field. */
const CHOICES: Record<string, unknown[]> = {
  month: MONTHS,
  day: NUMERIC,
  year: NUMERIC,
  hour: NUMERIC,
  minute: NUMERIC,
  weekday: NAMES,
  era: [undefined, ...NAMES],
};
/** So many take about 70 ms. Most formats need one to three. */
const MAX_TRIES = 500;

const found = new WeakMap<object, Options | undefined>();

function tryFormat(format: Intl.DateTimeFormat, value: unknown): string | undefined {
  try {
    return format.format(value as Date);
  } catch {
    return undefined;
  }
}

/** Temporal's values get the fields that were asked for, where a `Date` gets those that were resolved. */
function samplesOf(format: Intl.DateTimeFormat, hasTemporal: boolean): string {
  const { timeZone } = format.resolvedOptions();
  return SAMPLES.flatMap((text) => {
    const plain = Temporal.PlainDateTime.from(text);
    const time = plain.toZonedDateTime(timeZone).epochMilliseconds;
    return hasTemporal ? [time, plain, plain.toPlainDate()] : [time];
  }).map((value) => tryFormat(format, value)).join("\n");
}

function* variantsOf(options: Options, fields: string[]): Generator<Options> {
  if (fields.length === 0) return yield options;
  const [field, ...others] = fields;
  for (const variant of variantsOf(options, others)) {
    for (const choice of new Set([Reflect.get(options, field), ...CHOICES[field]])) {
      yield { ...variant, [field]: choice };
    }
  }
}

function* candidatesFor(resolved: Options): Generator<Options> {
  // `hour12` would override `hourCycle`, which says more.
  const options = { ...resolved, hour12: undefined };
  yield options;
  yield { ...options, year: undefined, month: undefined, day: undefined };
  yield resolved;
  yield* variantsOf(options, Object.keys(CHOICES).filter((field) => field in options));
}

function search(format: Intl.DateTimeFormat, hasTemporal: boolean): Options | undefined {
  const samples = samplesOf(format, hasTemporal);
  return candidatesFor(format.resolvedOptions() as Options).take(MAX_TRIES)
    .find((each) => samplesOf(new Intl.DateTimeFormat(each.locale, each), hasTemporal) === samples);
}

/** The options that make a format like this one, if any are found. Unless `isExact`, being alike for dates will do. */
export function optionsOfDateFormat(
  format: Intl.DateTimeFormat,
  isExact: boolean,
): Options | undefined {
  if (!found.has(format)) found.set(format, search(format, true));
  return found.get(format) ?? (isExact ? undefined : search(format, false));
}
