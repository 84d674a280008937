import { RedisError } from "../errors.ts";

/** Where a Redis is. Its password is in `url` alone. */
export class Address {
  /** For messages. */
  readonly label: string;
  readonly #url: URL;

  /** @throws {TypeError} If it is no Redis URL. The message does not repeat it, since it may hold a password. */
  constructor(url: string | URL) {
    const parsed = URL.parse(url);
    const isValid = parsed !== null && /^rediss?:$/.test(parsed.protocol) && parsed.host !== "" &&
      /^(\/\d*)?$/.test(parsed.pathname + parsed.search + parsed.hash) &&
      !/%(?![\da-f]{2})/i.test(parsed.username + parsed.password);
    if (!isValid) {
      throw new TypeError(
        "the URL of Redis must have the form redis://[USER:PASSWORD@]HOST[:PORT][/DB], or rediss:// for TLS, " +
          "with any / ? # or % in the password percent-encoded",
      );
    }
    this.#url = parsed;
    this.label = `Redis at ${parsed.hostname}:${parsed.port || 6379}`;
  }

  get url(): string {
    return this.#url.href;
  }

  /** Another node of the same cluster, with the same user. */
  at(host: string | undefined, port: number): Address {
    const url = new URL(this.#url);
    if (host !== undefined) url.hostname = host.includes(":") ? `[${host}]` : host;
    url.port = `${port}`;
    return new Address(url);
  }

  /** An error that ends with what Redis or the network said, which may quote a command. */
  error(kind: RedisError["kind"], what: string, said?: string): RedisError {
    const { password } = this.#url;
    let detail = said === undefined ? "" : ` (${said})`;
    for (const secret of password === "" ? [] : [password, decodeURIComponent(password)]) {
      detail = detail.replaceAll(secret, "***");
    }
    return new RedisError(kind, `${this.label} ${what}${detail}`);
  }
}
