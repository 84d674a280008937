/**
 * What a traced program leaves in its spool folder. Each thread appends spans to `N.spans`, a line of JSON
 * each, and rewrites `N.state`. Times are milliseconds since 1970.
 */

export type SpanKind = "starting" | "copying" | "wait" | "idle" | "loop";

export interface Span {
  readonly kind: SpanKind;
  readonly name: string;
  readonly began: number;
  /** There is none for a span that is still open. */
  readonly ms?: number;
  readonly call?: string;
  readonly place?: string;
  /** How many short spans it stands for, if several. */
  readonly merged?: number;
  /** Whether the thread computed for most of an async wait. */
  readonly isBusy?: boolean;
  readonly isAsync?: boolean;
  readonly staysBecause?: string;
}

/** All the waits of one thread on one object. */
export interface WaitTotal {
  readonly name: string;
  call: string;
  place: string | undefined;
  count: number;
  ms: number;
}

export interface LoopTotal {
  readonly name: string;
  readonly staysBecause: string | undefined;
  count: number;
  ms: number;
}

export interface SpoolState {
  readonly role: string;
  readonly began: number;

  readonly open: (Span & { readonly key?: string })[];
  readonly waits: Record<string, WaitTotal>;
  readonly loops: LoopTotal[];
}
