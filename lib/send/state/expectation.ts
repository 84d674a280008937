/** State that is not sent, and that another thread must have of its own: that of a package, or of a global. */
import { withInspector } from "../../platform/inspector.ts";
import { isObject } from "../../support/check.ts";
import { resolveReference } from "../functions/references.ts";
import type { Reference } from "../functions/registry.ts";
import { fingerprint, type Reach } from "./fingerprint.ts";

export interface Probe {
  readonly reference: Reference;
  /** The members through which the state may have been set, and which therefore lead to it soonest. */
  readonly members: string[];
  readonly reach: Reach;
  /** For messages: what it is, and the start of the code that may have set it. */
  readonly subject: string;
  readonly example: string;
  /** Whether the top level of a module has plainly set it, as by `marked.use(...);`. Then no thread need be asked. */
  readonly isKnownToDiffer?: boolean;
  /** As "faker.seed", if that is called once for all items. Then no set-up can give a thread the caller's sequence. */
  readonly seeding?: string;
}

export interface Expectation extends Probe {
  readonly digest: number;
}

function digestOf(value: unknown, { members, reach }: Probe): number {
  const first = isObject(value) ? members.map((member) => Reflect.get(value, member)) : [];
  return withInspector(() => fingerprint([...first, value], reach));
}

/** `value` is what the probe's reference stands for on this thread. */
export function expectationOf(probe: Probe, value: unknown): Expectation {
  return { ...probe, digest: digestOf(value, probe) };
}

/** Its module must have been loaded. */
export function isMet(expectation: Expectation): boolean {
  return digestOf(resolveReference(expectation.reference), expectation) === expectation.digest;
}
