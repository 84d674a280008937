/**
 * A world is a snapshot of all that some functions can reach, in layers, the lowest first:
 *
 * 1. the worlds of the set-ups of `onEveryThread`;
 * 2. a mirror of each value that helpers get by importing a module;
 * 3. a lasting layer for each large variable and each function that an earlier loop used, which helpers keep, and
 *    which is not sent again while it is unchanged;
 * 4. all else.
 */
import { uniqueId } from "../../core/thread.ts";
import { withInspector } from "../../platform/inspector.ts";
import { isObject } from "../../support/check.ts";
import { isReadable } from "../functions/describe.ts";
import { type ModuleReference, packageKeyOf } from "../functions/imports.ts";
import { ModuleView } from "../functions/modules.ts";
import { builtInReference } from "../functions/references.ts";
import { checkImportIsQuiet } from "../state/quiet_import.ts";
import { Capture, OUT_OF_TIME, type Packed, type Step } from "./capture.ts";
import { factsOfFunction, variableIn } from "./closures.ts";
import { cannotCopy, type Variable } from "./doubt.ts";
import { isPackagesInstance, Uncopyable } from "./kinds.ts";
import { nameOf } from "./names.ts";
import { estimateSize } from "./size.ts";
import type { Change, Rigour, Snapshot } from "./snapshot.ts";

/** A layer on its way to a helper. */
export interface SentLayer {
  readonly id: string;
  readonly packed: Packed;
  readonly isLasting: boolean;
  /** For a mirror: the import that it describes. */
  readonly mirrors?: ModuleReference;
}

class Layer extends Capture {
  sent!: SentLayer;
  /** By `estimateSize`. */
  size = 0;
  /** What messages call a root. */
  nameOfRoot: (root: unknown) => Variable = () => ({ name: "value", place: undefined });
}

/** A variable of this size, by `estimateSize`, takes two milliseconds to capture. It gets a lasting layer. */
const LARGE = 30_000;
/** What capturing one value takes, and checking it: "capture" and "check" in `bench/policy_bench.ts`. */
const CAPTURE_MS_A_VALUE = 7e-5;
const CHECK_MS_A_VALUE = 5e-6;
/** A full check of this many objects takes a millisecond. */
const MAX_FULLY_CHECKED = 4000;
const CHANGES_HIDDEN_STATE =
  /freeze|seal|preventExtensions|definePropert|setPrototypeOf|__proto__|Symbol|Reflect\./;

const MAX_LASTING_FUNCTIONS = 4;

const lastingLayers = new WeakMap<object, Layer>();

/** The functions that the roots lead to through variables alone, and the other objects that those variables hold. */
function survey(roots: unknown[]): { texts: string[]; holders: Map<object, Step | undefined> } {
  const holders = new Map<object, Step | undefined>(
    roots.filter(isObject).map((root) => [root, undefined]),
  );
  const texts: string[] = [];
  for (const fn of holders.keys()) {
    if (typeof fn !== "function" || nameOf(fn) !== undefined || builtInReference(fn)) continue;
    const facts = factsOfFunction(fn);
    if (typeof facts === "string") continue;
    texts.push(facts.source.text);
    facts.values.forEach((value, i) => {
      if (isObject(value) && !holders.has(value)) {
        holders.set(value, { fn, facts, slot: facts.slots[i], value });
      }
    });
  }
  return { texts, holders };
}

const usedFunctions = new WeakSet<object>();

/** The outermost functions that an earlier world had. A helper that keeps them need not optimise them again. */
function usedAgain(holders: Map<object, Step | undefined>): object[] {
  const functions = [...holders.keys()].filter((each) =>
    typeof each === "function" && !nameOf(each) && !builtInReference(each)
  );
  const again = functions.filter((fn) =>
    usedFunctions.has(fn) && !usedFunctions.has(holders.get(fn)?.fn ?? holders)
  );
  for (const fn of functions) usedFunctions.add(fn);
  return again.slice(0, MAX_LASTING_FUNCTIONS);
}

function variableOf({ facts, slot }: Step): Variable {
  return variableIn(facts.closure, slot ?? { name: facts.source.name });
}

/** The value on the way to an uncopyable one that a module exports, the nearest first. */
function importableIn(steps: Step[]): [unknown, ModuleReference] | undefined {
  for (const { fn, facts: { closure }, slot, value } of steps) {
    const module = closure && ModuleView.of(closure);
    const isTopLevel = slot &&
      closure?.scopes.find(({ variables }) => slot.name in variables)?.isModule;
    const ofVariable = isTopLevel ? module?.referenceToVariable(slot.name) : undefined;
    const reference = ofVariable ?? module?.referenceToFunction(fn);
    if (reference?.root !== "module" || !isReadable(reference)) continue;
    const member = ofVariable && slot?.member !== undefined ? [slot.member] : [];
    return [ofVariable ? value : fn, { ...reference, path: [...reference.path, ...member] }];
  }
}

export class World {
  readonly layers: Layer[] = [];
  readonly mirrored: Map<unknown, ModuleReference> = new Map();
  /** Whether code may reach all of a view's buffer, by `buffer` with no regard to `byteOffset`. */
  readonly readsBuffers: boolean;
  /** Whether its code may change what a quick check does not see. */
  readonly mayHideChanges: boolean;
  readonly rigour: Rigour;
  readonly #holders: Map<object, Step | undefined>;
  readonly #deadline: number;

  /**
   * Captures the roots, which messages call by `names`. `allowedMs` says how long that may take, given what a check
   * will then take. Call it inside `withInspector`.
   *
   * @throws {Doubt | typeof OUT_OF_TIME}
   */
  constructor(
    readonly roots: unknown[],
    readonly names: string[],
    readonly below: Snapshot | undefined,
    allowedMs: (checkMs: number) => number = () => Infinity,
  ) {
    const { texts, holders } = survey(roots);
    this.#holders = holders;
    this.readsBuffers = texts.some((text) =>
      /\bbuffer\b/.test(text) && !text.includes("byteOffset")
    );
    const sizes = [...holders.keys()].filter((value) => typeof value !== "function")
      .map((value) => ({ value, size: lastingLayers.get(value)?.size || estimateSize(value) }));
    const sum = (some: typeof sizes): number => some.reduce((total, { size }) => total + size, 0);
    const maxMs = allowedMs(CHECK_MS_A_VALUE * sum(sizes));
    if (CAPTURE_MS_A_VALUE * sum(sizes.filter(({ value }) => !lastingLayers.has(value))) > maxMs) {
      throw OUT_OF_TIME;
    }
    // The estimate misses much of a deep value.
    this.#deadline = performance.now() + 2 * maxMs;
    const large = sizes.filter(({ size }) => size >= LARGE).map(({ value }) => value);
    const lasting = [...large, ...usedAgain(holders)];
    while (!this.#tryCapture(lasting)) this.layers.length = 0;
    for (const { value, size } of sizes) Object.assign(lastingLayers.get(value) ?? {}, { size });
    const isSmall = this.top.base + this.top.objects.length <= MAX_FULLY_CHECKED;
    this.mayHideChanges = texts.some((text) => CHANGES_HIDDEN_STATE.test(text));
    this.rigour = isSmall || this.mayHideChanges ? "full" : "quick";
  }

  get top(): Capture {
    return this.layers.at(-1)!;
  }

  /** The first object that is not as it was, here or below. */
  findChange(): Change | undefined {
    return findChangeIn(this.top, this.rigour);
  }

  /** The variable of the user's that leads to an object. */
  variableAt({ number, slot }: Change): Variable {
    const layer = this.top.layerOf(number);
    if (!(layer instanceof Layer)) return { name: "value", place: "in a set-up" };
    const facts = layer.functions.get(number - layer.base);
    if (facts !== undefined) {
      return withInspector(() =>
        variableIn(facts.closure, facts.slots[slot] ?? { name: facts.source.name })
      );
    }
    const { steps, root } = layer.pathTo(number - layer.base);
    return withInspector(() => steps.length > 0 ? variableOf(steps[0]) : layer.nameOfRoot(root));
  }

  /** Returns false if it has found a further module to import, and must begin again. */
  #tryCapture(lasting: object[]): boolean {
    try {
      for (const [value, reference] of this.mirrored) this.#addLasting(value as object, reference);
      for (const value of lasting) this.#addLasting(value, undefined);
      this.#addLayer(this.roots, { isLasting: false });
      return true;
    } catch (error) {
      if (!(error instanceof Uncopyable)) throw error;
      const layer = this.layers.at(-1)!;
      const { steps, root, objects } = layer.pathTo(layer.current);
      const holder = this.#holders.get(root as object);
      if (holder !== undefined) steps.push(holder);
      const importable = error.isOfPackage || objects.some(isPackagesInstance)
        ? importableIn(steps)
        : undefined;
      if (importable === undefined || this.mirrored.has(importable[0])) {
        throw cannotCopy(
          steps.length > 0 ? variableOf(steps[0]) : layer.nameOfRoot(root),
          steps[0]?.value ?? root,
        );
      }
      checkImportIsQuiet(packageKeyOf(importable[1].request));
      this.mirrored.set(...importable);
      return false;
    }
  }

  #addLasting(root: object, mirrors: ModuleReference | undefined): void {
    const parent = this.layers.at(-1) ?? this.below;
    if (parent?.numberOf(root) !== undefined) return;
    const kept = lastingLayers.get(root);
    const isGood = kept !== undefined && kept.parent === parent &&
      !kept.sent.mirrors === !mirrors &&
      kept.rules.readsBuffers === this.readsBuffers &&
      kept.findChange(kept.objects.length > MAX_FULLY_CHECKED ? "quick" : "full") === undefined;
    if (isGood) return void this.layers.push(kept);
    lastingLayers.delete(root);
    lastingLayers.set(root, this.#addLayer([root], { isLasting: true, mirrors }));
  }

  #addLayer(roots: unknown[], sent: Pick<SentLayer, "isLasting" | "mirrors">): Layer {
    const purpose = sent.mirrors === undefined ? "copy" : "mirror";
    const layer = new Layer(this.layers.at(-1) ?? this.below, {
      purpose,
      readsBuffers: this.readsBuffers,
    });
    layer.nameOfRoot = namer(
      roots.map((
        root,
      ) => [
        root,
        this.#holders.get(root as object) ?? sent.mirrors?.path.at(-1) ??
          this.names[this.roots.indexOf(root)],
      ]),
    );
    layer.deadline = this.#deadline;
    this.layers.push(layer);
    for (const root of roots) layer.addRoot(root);
    layer.sent = { ...sent, id: uniqueId(), packed: layer.pack(sent.isLasting) };
    return layer;
  }
}

/** Outside the class, so that a lasting layer does not keep its first world alive. */
function namer(names: [unknown, Step | string][]): Layer["nameOfRoot"] {
  return (root) => {
    const name = names.find(([each]) => each === root)![1];
    return typeof name === "string" ? { name, place: undefined } : variableOf(name);
  };
}

/** The first object of a snapshot, or of those below it, that is not as it was. */
export function findChangeIn(top: Snapshot, rigour: Rigour): Change | undefined {
  return withInspector(() => {
    for (const layer of top.layers) {
      const change = layer.findChange(rigour);
      if (change !== undefined) return change;
    }
  });
}
