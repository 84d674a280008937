import { EventCount } from "../../core/waiting/wait.ts";
import type { Port } from "./port.ts";
import {
  payloadOf,
  POLL,
  type ReportKind,
  SPARE_BYTES,
  type ThreadMemory,
  THREW,
} from "./protocol.ts";
import { type Payload, RingWriter } from "./record_ring.ts";
import type * as values from "../../send/values/mod.ts";

/** Loads that part of the library, the first time. */
export type LoadValues = () => typeof values;

/** A thread's way to its parent. A report is never held back, since the next task may run for ever. */
export class Reporter {
  readonly #port: Port;
  readonly #values: LoadValues;
  readonly #ring: RingWriter;
  readonly #parent: EventCount;

  constructor({ reports, reportWake }: ThreadMemory, port: Port, values: LoadValues) {
    this.#values = values;
    this.#port = port;
    this.#ring = new RingWriter(reports);
    this.#parent = new EventCount(reportWake, 0);
  }

  /** A report with no value. */
  note(kind: ReportKind, id: number): void {
    this.#write(kind, id, 0);
  }

  /** A report on no task, which must reach the parent even if it is not polling. */
  announce(kind: ReportKind): void {
    this.#write(kind, 0, 0);
    this.#port.post(POLL);
  }

  /** Throws, and reports nothing, if the value cannot be serialised. */
  value(kind: ReportKind, id: number, value: unknown, refusesFunctions: boolean): void {
    const payload = payloadOf(value);
    const isInline = typeof payload === "number" ||
      (payload !== undefined && this.#ring.hasRoom(payload, SPARE_BYTES));
    if (isInline) this.#write(kind, id, payload);
    if (typeof payload === "object") payload.release();
    if (isInline) return;
    const { serialised, transfer } = this.#values().serialise(value, {
      name: "result",
      isResult: true,
      refusesFunctions,
    });
    this.message(kind, id, serialised, transfer);
  }

  thrown(id: number, error: unknown): void {
    this.message(THREW, id, this.#values().serialiseThrown(error));
  }

  message(kind: ReportKind, id: number, message: unknown, transfer?: Transferable[]): void {
    this.#port.post(message, transfer);
    this.#write(kind, id, undefined);
    // The message may be handled before the record is there, by a parent that then stops polling.
    if (id === 0) this.#port.post(POLL);
  }

  #write(kind: ReportKind, id: number, payload: Payload): void {
    this.#ring.write(kind, id, 0, payload);
    this.#parent.wake();
  }
}
