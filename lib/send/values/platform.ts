/** Built-in objects that `postMessage` refuses or empties, and that can be made anew from plain data. */
import { receiveSignal, shareSignal } from "./abort_signal.ts";
import { optionsOfDateFormat } from "./date_format.ts";

// deno-lint-ignore no-explicit-any
type Any = any;

interface Recipe {
  /** Returns `undefined` for an object that cannot be made anew. A loop's copy `isExact`. */
  take(object: Any, isExact: boolean): unknown;
  make(Class: Any, data: Any): unknown;
}

const fromText: Recipe = { take: String, make: (Class, text) => new Class(text) };
const withOptions: Recipe = {
  take: (object) => object.resolvedOptions(),
  make: (Class, options) => new Class(options.locale, options),
};

const DURATION_FIELDS =
  "years months weeks days hours minutes seconds milliseconds microseconds nanoseconds".split(" ");

/** By the path of the class from the global object. */
const RECIPES: Record<string, Recipe> = {
  "URL": fromText,
  "URLSearchParams": fromText,
  "Headers": { take: (headers) => [...headers], make: (Class, entries) => new Class(entries) },
  "AbortSignal": { take: shareSignal, make: (_, shared) => receiveSignal(shared) },
  "DOMException": {
    take: ({ name, message, stack }) => ({ name, message, stack }),
    make: (Class, { name, message, stack }) => Object.assign(new Class(message, name), { stack }),
  },
  "TextEncoder": { take: () => 0, make: (Class) => new Class() },
  "TextDecoder": {
    take: ({ encoding, fatal, ignoreBOM }) => ({ encoding, fatal, ignoreBOM }),
    make: (Class, options) => new Class(options.encoding, options),
  },
  "Intl.Locale": fromText,
  "Intl.Collator": withOptions,
  "Intl.ListFormat": withOptions,
  "Intl.NumberFormat": withOptions,
  "Intl.DateTimeFormat": { ...withOptions, take: optionsOfDateFormat },
  "Intl.PluralRules": withOptions,
  "Intl.RelativeTimeFormat": withOptions,
  "Intl.Segmenter": withOptions,
  // Its text would turn 1500 milliseconds into 1 second and 500.
  "Temporal.Duration": {
    take: (duration) => DURATION_FIELDS.map((field) => duration[field]),
    make: (Class, fields) => new Class(...fields),
  },
};
const temporal: Recipe = { take: String, make: (Class, text) => Class.from(text) };

export function recipeFor(path: readonly string[]): Recipe | undefined {
  return RECIPES[path.join(".")] ?? (path[0] === "Temporal" ? temporal : undefined);
}
