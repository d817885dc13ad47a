// Decides whether the text that names a store is a folder or a URL. A URL that is mistaken for a folder would give each
// machine a store of its own, where every caller gets the lock. So doubtful text is refused.
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { LockError } from "../../support/errors.js";
import { outputOf } from "../../support/program.js";

export type Location = { url: string } | { path: string; warning?: string };

/** Git's own test for a remote: `scheme://…`, or `host:path` with no slash before the colon. */
const REMOTE = /^[^/\\]{2,}:/;
/** A mistyped URL: `https//host`, `https:/host`, or `user:password@host/path`. */
const BROKEN_URL = /^https?(\/\/|:(?!\/\/))|^[^/:@]+:[^/:@]+@[^/:]+\//i;
/** A path that begins like a host: `user@host`, `example.com`, `10.0.0.1` or `localhost`. */
const HOST = /^([^/@]+@[^/]+|([\w-]+\.)+(?!git\/)[a-z]{2,}|\d+(\.\d+){3}|localhost)(?=\/.)/i;
const USUAL_REMOTES = ["origin", "upstream"];

export function withoutCredentials(text: string): string {
  return text.replace(/(?<=:\/\/)[^/\s]*@/g, "");
}

export function parseLocation(given: unknown): Location {
  const text = typeof given === "string" ? given.trim() : "";
  if (!text || text.includes("\0")) {
    throw new LockError("INVALID_INPUT", 'The git store needs the path or URL of a repository, such as "./locks.git".');
  }
  if (REMOTE.test(text) && !BROKEN_URL.test(text)) return { url: text };
  const path = resolve(text);
  if (isAbsolute(text) || text.startsWith(".")) return { path };

  // A folder that already is a store may have holders, so it wins over any other meaning of the text.
  const isStore = ["HEAD", ".git"].some((name) => existsSync(join(path, name)));
  const other = otherMeaning(text, isStore);
  if (!other) return { path };
  const shown = text.replace(/[^/]*@/, "");
  if (isStore) {
    const advice = `Write "./${shown}" if that is meant, or else move the folder away`;
    return { path, warning: `"${shown}" is taken as the folder ${path}, though it ${other.looks}. ${advice}.` };
  }
  if ("location" in other) return other.location;
  throw new LockError("INVALID_INPUT", `"${shown}" ${other.looks}. ${other.advice}, or "./${shown}" for a folder.`);
}

type Meaning = { looks: string } & ({ location: Location } | { advice: string });

/** What the text may mean, other than a folder below the working folder. */
function otherMeaning(text: string, isStore: boolean): Meaning | undefined {
  if (/^~($|[/\\])/.test(text))
    return { looks: "begins with the home folder", location: { path: join(homedir(), text.slice(1)) } };
  if (/^~[^/\\]+[/\\]/.test(text))
    return { looks: "begins with someone's home folder", advice: "Write the path in full" };

  const url = urlOfRemote(text);
  if (url !== undefined) return { looks: "names a remote of this checkout", location: { url } };
  if (USUAL_REMOTES.includes(text))
    return { looks: "looks like a remote's name, and no remote here has it", advice: "Write the remote's URL" };

  const [host] = HOST.exec(text) ?? [];
  if (BROKEN_URL.test(text) || (host !== undefined && (isStore || !existsSync(host))))
    return { looks: "looks like a URL with no scheme", advice: 'Begin it with "https://" or "ssh://"' };
  return undefined;
}

/**
 * The URL of the checkout's remote `name`. A remote that is a path becomes a file:// URL, so that it is pushed to like
 * any other remote, and never created.
 */
function urlOfRemote(name: string): string | undefined {
  const url = outputOf("git", "remote", "get-url", "--", name);
  if (url === undefined || REMOTE.test(url)) return url;
  const checkout = outputOf("git", "rev-parse", "--show-toplevel") ?? ".";
  return pathToFileURL(resolve(checkout, url.replace(/^~(?=\/)/, homedir))).href;
}
