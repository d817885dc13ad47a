// Parses repositories, API addresses and tokens in the forms that people write. No error here may show a credential.
import { LockError } from "../support/errors.js";
import { excerpt } from "../support/text.js";

/** `owner/name`. GitHub allows a repository's name 100 characters. */
const NAME = /^(\w[\w.-]{0,99})\/((?!\.\.?$)[\w.-]{1,100})$/;
/** Captures the host of `scheme://host/path`, `user@host:path` or `host/path` (a group for each), and then the path. */
const CLONE_URL =
  /^(?:[a-z+]+:\/\/(?:[^/]*@)?([^/:@]+)(?::\d+)?\/|[^/@:]+@([^/:]+):|([\w-]+(?:\.[\w-]+)+)\/(?=.+\/.))(.*)$/i;

/** Accepts `owner/name`, a web URL or a clone URL. For a URL, the result also has its host. */
export function parseRepository(given: unknown): { name: string; host?: string } {
  const text = typeof given === "string" ? given.trim() : "";
  const [, urlHost, sshHost, bareHost, path = text] = CLONE_URL.exec(text) ?? [];
  const name = path.replace(/\/$/, "").replace(/\.git$/, "");
  if (NAME.test(name))
    return { name, host: (urlHost ?? sshHost ?? bareHost)?.toLowerCase().replace(/^(www|ssh)\.(?=github\.com$)/, "") };
  // Whatever stands before an "@" may be a password or a token.
  const shown = excerpt(text.replace(/[^/]*@/g, ""), 80);
  throw new LockError("INVALID_INPUT", `The repository must be "owner/name" or its URL, but is "${shown}".`);
}

export function parseBaseUrl(given: unknown): string {
  const text = typeof given === "string" ? given.trim() : "";
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password)
    return url.origin + url.pathname.replace(/\/+$/, "");
  throw new LockError(
    "INVALID_INPUT",
    'The API address must be a URL with no credentials in it, such as "https://github.example.com/api/v3".',
  );
}

/** The web address that goes with an API address. */
export function webUrlOf(baseUrl: string): string {
  return baseUrl.replace(/\/api\/v3$/, "").replace("://api.", "://");
}

export function parseToken(given: unknown): string {
  const token = typeof given === "string" ? given.trim() : "";
  if (/^[\x21-\x7e]+$/.test(token)) return token;
  throw new LockError(
    "INVALID_INPUT",
    "The token is not text, or contains spaces or characters other than printable ASCII. Copy it again.",
  );
}
