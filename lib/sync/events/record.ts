/** An event as the log holds it: a byte for whether it has data, its topic's length, the topic, the data. */
import {
  type Codec,
  type CodecName,
  converterOf,
  type ItemConverter,
} from "../../send/codec/codec.ts";

const HEADER_BYTES = 5;
const TOPICS = converterOf("string", "EventBus") as ItemConverter<string>;

export class EventCodec {
  readonly #data: ItemConverter<unknown>;

  constructor(codec: CodecName | Codec<unknown>) {
    this.#data = converterOf(codec, "EventBus");
  }

  encode(topic: string, data: unknown): Uint8Array {
    const name = TOPICS.store(topic) as Uint8Array;
    const bytes = data === undefined ? undefined : this.#data.store(data) as Uint8Array;
    const record = new Uint8Array(HEADER_BYTES + name.length + (bytes?.length ?? 0));
    record[0] = Number(bytes !== undefined);
    for (let i = 0; i < 4; i++) record[1 + i] = name.length >>> 8 * i;
    record.set(name, HEADER_BYTES);
    if (bytes !== undefined) record.set(bytes, HEADER_BYTES + name.length);
    return record;
  }

  topicOf(record: Uint8Array): string {
    return TOPICS.load(record.subarray(HEADER_BYTES, dataStart(record)));
  }

  dataOf(record: Uint8Array): unknown {
    return record[0] === 0 ? undefined : this.#data.load(record.slice(dataStart(record)));
  }
}

function dataStart(record: Uint8Array): number {
  return HEADER_BYTES + (record[1] | record[2] << 8 | record[3] << 16 | record[4] << 24);
}
