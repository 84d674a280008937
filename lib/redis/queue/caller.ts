/** Calls a queue's script, and keeps track of the options in force, which any user may change. */
import { type CallOptions, type KeySpace, type Reply, ScriptCaller } from "../link/script.ts";
import type { QueueSettings } from "./options.ts";
import { QUEUE_KEYS, QUEUE_SCRIPT } from "./script.ts";

export class QueueCaller {
  /** As of the last reply. */
  settings: QueueSettings;
  onChange: (() => void) | undefined;
  readonly #caller: ScriptCaller;
  readonly #given: QueueSettings;
  #text: string | undefined;

  constructor(place: KeySpace, settings: QueueSettings) {
    this.#caller = new ScriptCaller(place, QUEUE_SCRIPT, QUEUE_KEYS, settings);
    this.settings = this.#given = settings;
  }

  async call<T>(operation: string, value: unknown, options?: CallOptions): Promise<Reply<T>> {
    const { value: [result, text], bytes } = await this.#caller.call<[T, string?]>(
      operation,
      value,
      options,
    );
    if (text !== this.#text) {
      this.#text = text;
      this.settings = text === undefined ? this.#given : JSON.parse(text);
      this.onChange?.();
    }
    return { value: result, bytes };
  }
}
