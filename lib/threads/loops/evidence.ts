/** The caller's snapshots of one loop, and what they say against a helper's outcome. */
import { canInspect, generatorFunctionOf, withInspector } from "../../platform/inspector.ts";
import { isShared } from "../../send/classify.ts";
import type { Reference } from "../../send/functions/registry.ts";
import { Capture } from "../../send/snapshot/capture.ts";
import { variableIn } from "../../send/snapshot/closures.ts";
import {
  cannotCopyItem,
  cannotCopyResult,
  Doubt,
  isChanged,
  isSetUpHereOnly,
  ITEMS_SHARE_A_CHANGE,
  labelOfVariable,
} from "../../send/snapshot/doubt.ts";
import { Uncopyable } from "../../send/snapshot/kinds.ts";
import { HOLE } from "../../send/snapshot/shape.ts";
import type { Change, Snapshot } from "../../send/snapshot/snapshot.ts";
import { World } from "../../send/snapshot/world.ts";
import { type Environment, environmentOf } from "../../send/state/environment.ts";
import type { Expectation } from "../../send/state/expectation.ts";
import { type SentSetUp, setUpsForLoops } from "../../send/state/loop_set_ups.ts";
import { isObject } from "../../support/check.ts";
import type { LoopCall } from "./call.ts";
import { rootsOf } from "../chain/chain.ts";
import { ItemSnapshot } from "../helpers/items.ts";
import type { Trouble } from "../helpers/protocol.ts";
import { Habits } from "./habits.ts";

const NOTHING_EXPECTED: Environment = { preloads: [], builtIns: new Map(), expectations: [] };

function hasVariables({ functions }: Capture): boolean {
  return functions.values().some(({ slots }) => slots.length > 0);
}

export class Evidence {
  readonly world: World;
  readonly setUps: SentSetUp[];
  readonly environment: Environment;
  /** How long the last check of the world took. */
  checkMs = 0;
  readonly #setUpCaptures: Capture[];
  readonly #expectations = new Map<string, Expectation>();

  /**
   * Call this inside `withInspector`.
   *
   * @throws {Doubt | typeof OUT_OF_TIME}
   */
  constructor(readonly call: LoopCall, allowedMs: (checkMs: number) => number) {
    const { work, job } = call;
    const { sent, captures, base } = setUpsForLoops(job ? [] : undefined);
    [this.setUps, this.#setUpCaptures] = [sent, captures];
    const names = [
      "items",
      ...work.args.map((_, i) => `argument${i + 1}`),
      ...work.functions.map(({ name }) => name || "fn"),
    ];
    this.world = new World(
      rootsOf(job ? { ...work, functions: [] } : work),
      names,
      base,
      allowedMs,
    );
    this.#checkHiddenState();
    this.environment = job ? NOTHING_EXPECTED : this.#environmentOf([]);
  }

  /** State that no check would see in time: that of a decoder, and what a generator sets as it is read ahead. */
  #checkHiddenState(): void {
    const { world, call: { source } } = this;
    const generator = "iterator" in source && canInspect() && world.layers.some(hasVariables)
      ? generatorFunctionOf(source.iterator)
      : undefined;
    const written = generator ? Habits.of(generator).writtenNames : [];
    const facts = world.layers.flatMap(({ functions }) => [...functions.values()]);
    const decodesStream = facts.some(({ source }) => /\bstream\b/.test(source.text));
    for (const { closure, slots, values } of facts) {
      const slot = slots.find(({ name }) => written.includes(name));
      if (slot === undefined) continue;
      throw new Doubt(
        `its source changes ${
          labelOfVariable(variableIn(closure, slot))
        }, so it cannot be read ahead`,
        `Yield the value with each item: yield { item, ${slot.name}${
          isObject(values[slots.indexOf(slot)]) ? `: structuredClone(${slot.name})` : ""
        } }.`,
      );
    }
    for (const { details, objects, base } of decodesStream ? world.layers : []) {
      const entry = details.keys().find((each) => objects[each] instanceof TextDecoder);
      if (entry === undefined) continue;
      throw new Doubt(
        `${
          labelOfVariable(world.variableAt({ number: base + entry, slot: -1 }))
        } keeps bytes from one item for the next`,
        "Decode in the source: parallel(bytes.pipeThrough(new TextDecoderStream())).",
      );
    }
  }

  #environmentOf(further: Capture[]): Environment {
    const { layers, mirrored } = this.world;
    const sent = {
      captures: [...layers, ...further],
      setUps: this.#setUpCaptures,
      mirrored,
      passed: this.call.work.functions,
    };
    return environmentOf(sent, this.#expectations);
  }

  /** The shared memory and the shared objects that the functions can reach. */
  get shared(): object[] {
    return this.world.layers.flatMap(({ details, objects }) =>
      [...details.keys()].map((entry) => objects[entry])
    )
      .filter(isShared) as object[];
  }

  findWorldChange(): Change | undefined {
    const began = performance.now();
    const change = this.call.job ? undefined : this.world.findChange();
    this.checkMs = performance.now() - began;
    return change;
  }

  #capture(values: ArrayLike<unknown>, below: Snapshot, purpose: "copy" | "reply"): Capture {
    const capture = new Capture(below, { purpose, readsBuffers: this.world.readsBuffers });
    try {
      withInspector(() => {
        for (let i = 0; i < values.length; i++) capture.addRoot(i in values ? values[i] : HOLE);
      });
    } catch (error) {
      if (!(error instanceof Uncopyable)) throw error;
      throw purpose === "copy" ? cannotCopyItem(error.what) : cannotCopyResult(error.what);
    }
    return capture;
  }

  /** @throws {Doubt} If an item cannot be copied. */
  captureItems(items: ArrayLike<unknown>): Capture {
    return this.#capture(items, this.world.top, "copy");
  }

  /** @throws {Doubt} If a helper could not send these outputs of these items back. */
  tryOutputs(items: ArrayLike<unknown>, outputs: ArrayLike<unknown>): void {
    this.#capture(outputs, this.captureItems(items), "reply");
  }

  /** @throws {Doubt} */
  packItems(items: ArrayLike<unknown>, from: number): ItemSnapshot {
    const capture = this.captureItems(items);
    const hasCode = capture.functions.size > 0 ||
      capture.details.values().some((detail) => (detail as Reference).root === "module");
    const environment = hasCode ? withInspector(() => this.#environmentOf([capture])) : undefined;
    const [shared, ends] = [capture.sharedEntries(), new Int32Array(capture.ends)];
    return new ItemSnapshot(capture, { shared, ends, environment, packed: capture.pack() }, from);
  }

  /**
   * Whether a change is to an argument of a loop that can reach shared memory. Running its items again would repeat
   * their writes there, so the argument is taken for scratch space.
   */
  isScratchSpace(trouble: Trouble): boolean {
    if (!("change" in trouble) || !this.#isInWorld(trouble.change)) return false;
    const { name, place } = this.world.variableAt(trouble.change);
    return place === undefined && /^argument\d/.test(name) && this.shared.length > 0;
  }

  #isInWorld({ number }: Change): boolean {
    const { base, objects } = this.world.top;
    return number < base + objects.length;
  }

  /** For `isChanged`. */
  #valueAt({ number, slot }: Change): unknown {
    const layer = this.world.top.layerOf(number);
    if (slot < 0 || typeof layer.at(number) !== "function") return layer.at(number);
    const before = layer.contentsOf(number - layer.base)[slot];
    return before === undefined || before === null ? null : undefined;
  }

  doubtFor(trouble: Trouble): Doubt {
    // A message keeps no class.
    if ("doubt" in trouble) return new Doubt(trouble.doubt.cause, trouble.doubt.cure);
    if ("change" in trouble) {
      const { change } = trouble;
      if (!this.#isInWorld(change)) return ITEMS_SHARE_A_CHANGE;
      return isChanged(this.world.variableAt(change), this.#valueAt(change));
    }
    return isSetUpHereOnly(labelOfVariable(this.world.variableAt(trouble.loadsDifferently)), "...");
  }
}
