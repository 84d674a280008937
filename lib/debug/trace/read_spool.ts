/** Reads a spool folder into lanes, one for each thread, with times from the start of the program. */
import { unlessMissing } from "../../support/cli/files.ts";
import type { LoopTotal, Span, SpoolState, WaitTotal } from "./spool.ts";

export type ClosedSpan = Span & { readonly ms: number; readonly isUnfinished?: boolean };

export interface Lane {
  readonly number: number;
  readonly label: string;
  readonly began: number;

  readonly spans: readonly ClosedSpan[];
}

export interface Trace {
  readonly ms: number;
  readonly lanes: readonly Lane[];
  /** The costliest first. */
  readonly waits: readonly WaitTotal[];
  readonly loops: readonly LoopTotal[];
}

/** A program that is killed may leave half a line. */
function parseIfWhole<T>(text: string | undefined): T[] {
  try {
    return [JSON.parse(text!)];
  } catch {
    return [];
  }
}

/** `mapPlace` turns a place in a function that was sent as source into one in the user's file. */
export function readSpool(
  folder: string,
  endedAt: number,
  mapPlace: (place: string) => string,
): Trace {
  const read = (name: string): string | undefined =>
    unlessMissing(() => Deno.readTextFileSync(`${folder}/${name}`));
  const threads = [...Deno.readDirSync(folder)].flatMap(({ name }) =>
    name.endsWith(".state")
      ? parseIfWhole<SpoolState>(read(name)).map((state) => ({ state, number: parseInt(name) }))
      : []
  ).sort((a, b) => a.number - b.number);
  const origin = threads[0]?.state.began ?? endedAt;
  const waits = new Map<string, WaitTotal & { placeMs: number }>();
  const loops = new Map<string, LoopTotal>();
  const addWait = (key: string, each: WaitTotal): void => {
    const total = waits.get(key) ?? { ...each, count: 0, ms: 0, placeMs: -1 };
    if (each.place !== undefined && each.ms > total.placeMs) {
      Object.assign(total, { place: mapPlace(each.place), call: each.call, placeMs: each.ms });
    }
    waits.set(key, { ...total, count: total.count + each.count, ms: total.ms + each.ms });
  };
  const lanes = threads.map(({ state, number }): Lane => {
    const open = state.open.map((span) => ({
      ...span,
      ms: Math.max(0, endedAt - span.began),
      isUnfinished: true,
    }));
    for (const [key, total] of Object.entries(state.waits)) addWait(key, total);
    for (const { key, name, call, place, ms } of open) {
      if (key !== undefined) addWait(key, { name, call: call!, place, ms, count: 1 });
    }
    for (const each of state.loops) {
      const key = `${each.name} ${each.staysBecause}`;
      const { count, ms } = loops.get(key) ?? { count: 0, ms: 0 };
      loops.set(key, { ...each, count: count + each.count, ms: ms + each.ms });
    }
    const closed = (read(`${number}.spans`) ?? "").split("\n").flatMap(parseIfWhole<ClosedSpan>);
    return {
      number,
      label: number === 0 ? "main thread" : `thread ${number} (${state.role})`,
      began: state.began - origin,

      spans: [...closed, ...open].map((span) => ({
        ...span,
        began: span.began - origin,
        place: span.place && mapPlace(span.place),
      })).sort((a, b) => a.began - b.began || b.ms - a.ms),
    };
  });
  const byCost = (a: { ms: number }, b: { ms: number }): number => b.ms - a.ms;
  return {
    ms: endedAt - origin,
    lanes,
    waits: [...waits.values()].sort(byCost),
    loops: [...loops.values()].sort(byCost),
  };
}
