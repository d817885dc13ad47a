// Chooses a proxy from https_proxy, http_proxy and no_proxy, which Node's own fetch ignores.
import type { Log } from "../support/logger.js";

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** The proxy for `address`, if any. A variable's value may contain a password, so a warning shows only its name. */
export function proxyFor(address: string, log: Log): URL | undefined {
  const target = new URL(address);
  const [name, value] = proxyVariable(`${target.protocol.slice(0, -1)}_proxy`);
  if (!value || LOOPBACK.test(target.hostname) || isInNoProxy(target)) return undefined;
  const text = value.includes("://") ? value : `http://${value}`;
  const proxy = URL.canParse(text) ? new URL(text) : undefined;
  // An unescaped "/", "?" or "#" in a password makes the URL parser read the user name as the host.
  if (proxy && /^https?:$/.test(proxy.protocol) && !(proxy.pathname + proxy.search + proxy.hash).includes("@"))
    return proxy;
  log.warn(
    `The variable ${name} is ignored, since it is not an http or https URL. Write it as http://user:password@host:port, with any special character in the password percent-encoded.`,
  );
  return undefined;
}

/** The lower-case variable wins over the upper-case one, as it does in curl and the Actions runner. */
function proxyVariable(lowerCase: string): [name: string, value: string] {
  const name = process.env[lowerCase]?.trim() ? lowerCase : lowerCase.toUpperCase();
  return [name, process.env[name]?.trim() ?? ""];
}

/**
 * Whether `no_proxy` covers the URL. An entry is `*`, or a host with an optional port. A host includes its subdomains.
 */
function isInNoProxy({ hostname, port, protocol }: URL): boolean {
  const names = [hostname, `${hostname}:${port || (protocol === "https:" ? "443" : "80")}`];
  const entries = proxyVariable("no_proxy")[1]
    .toLowerCase()
    .split(/[\s,]+/);
  return entries.some((entry) => {
    const domain = entry.replace(/^\*?\./, "");
    return entry === "*" || (domain !== "" && names.some((name) => `.${name}`.endsWith(`.${domain}`)));
  });
}
