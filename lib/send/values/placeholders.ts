/**
 * The message that carries a value to another thread.
 *
 * It is the value as `postMessage` would clone it, with a placeholder for each part that `postMessage`
 * would refuse or damage. The list of placeholders goes in the same message. So the receiver knows them
 * by identity, and no data of the user's can pass for one.
 */
import type { Handle } from "../../core/handle.ts";
import type { ModuleRequest, Reference } from "../functions/registry.ts";
import type { LocalId } from "../state/thread_local.ts";
import type { LostClass } from "./classes.ts";

export type Property = [key: PropertyKey, descriptor: PropertyDescriptor];

/** An object that has a class or unusual properties, or is an error. */
export interface InstanceParts {
  /** Its ordinary content, in a built-in container. An error has none. */
  base?: object;
  Class?: unknown;
  /** For an object that has a prototype and no class. */
  prototype?: object | null;
  properties?: Property[];
}

/** Only a placeholder's `parts` may hold further placeholders. */
export type Placeholder =
  | { kind: "shared"; className: string; handle: Handle<string>; parts: unknown[] }
  | { kind: "reference"; reference: Reference }
  | { kind: "symbol"; key: string; isWellKnown: boolean }
  | { kind: "platform"; path: string[]; data: unknown }
  | { kind: "known class"; id: string }
  | { kind: "thread local"; id: LocalId; parts: unknown[] }
  | { kind: "instance"; errorClass?: string; lost?: LostClass; parts: InstanceParts }
  | FunctionPlaceholder;

export interface FunctionPlaceholder {
  kind: "function";
  code: string;
  label: string;
  names: string[];
  /** Whether its text is that of a class, which runs code as it is defined. */
  isClass: boolean;
  /** For a class, of the old style too: its id. */
  classId?: string;
  neededFirst?: string[];
  /** Beside its variables: what it and its prototype have now, and would not get from its text. */
  parts: { values: unknown[]; properties: Property[]; methods: Property[] };
}

export interface Serialised {
  readonly value: unknown;
  readonly placeholders: Placeholder[];
  /** What the receiver must import first. An optional module is imported only if it is loaded already. */
  readonly modules: { request: ModuleRequest; isOptional: boolean }[];
}
