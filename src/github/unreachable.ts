// Turns a request that got no reply into a LockError. Most causes are transient and worth a retry. A bad certificate,
// a server without TLS and a proxy's refusal are permanent.
import { LockError } from "../support/errors.js";
import { excerpt, messageOf } from "../support/text.js";
import { ASK_THE_DOCTOR, NotSent, proxyRefusal, unavailable, type Purpose } from "./failures.js";

/** Advice for each certificate error of Node and OpenSSL. These occur in the handshake, before the request is sent. */
const CERTIFICATE_ERRORS: [codes: RegExp, remedy: string][] = [
  [
    /SELF_SIGNED_CERT|^UNABLE_TO_(VERIFY_LEAF_SIGNATURE|GET_ISSUER_CERT)|^CERT_UNTRUSTED$/,
    "For a private certificate authority, or a proxy that inspects traffic, name its PEM file in the variable NODE_EXTRA_CA_CERTS before Node starts",
  ],
  [
    /^(ERR_TLS_CERT_ALTNAME_INVALID|HOSTNAME_MISMATCH)$/,
    "The certificate is for another host name. Use an address that it covers",
  ],
  [/^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/, "Check this machine's clock, or have the certificate renewed"],
  [/^CERT_|^INVALID_(CA|PURPOSE)$|^PATH_LENGTH_EXCEEDED$/, "Have the server's certificate replaced"],
];
const NOT_TLS = /^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$|^EPROTO$/;
/**
 * How tunnel.ts and undici (in a caller's Octokit) report a refused CONNECT. 408 and 429 are transient, so left out.
 */
const TUNNEL_REFUSED = /^Proxy response \((?!408|429)(4\d\d)\)/;
/**
 * Octokit wraps fetch's error, which wraps the socket's. Twice that depth leaves room for plugins, and stops a cycle.
 */
const MAX_CAUSE_DEPTH = 6;

export function unreachable(error: unknown, purpose: Purpose): LockError {
  const details = { key: purpose.key, cause: error };
  let cause = error;
  for (let depth = 0; typeof cause === "object" && cause && depth < MAX_CAUSE_DEPTH; depth++) {
    const { code = "", message = "", cause: next } = cause as { code?: string; message?: string; cause?: unknown };
    const said = `${ASK_THE_DOCTOR} Node said: ${excerpt(message, 300)}`;
    const [, remedy] = CERTIFICATE_ERRORS.find(([codes]) => codes.test(code)) ?? [];
    if (remedy) {
      const problem = `The TLS certificate of the server or proxy for ${purpose.repository} is not accepted`;
      return new NotSent("INVALID_INPUT", `${problem}. ${remedy}. ${said}`, details);
    }
    if (NOT_TLS.test(code)) {
      // This is not a NotSent, since these codes can also occur after the request has gone out.
      const advice = 'Check the port, and the "https" in the API address or the proxy\'s';
      return new LockError("INVALID_INPUT", `The server does not speak TLS. ${advice}. ${said}`, details);
    }
    const [, status] = TUNNEL_REFUSED.exec(message) ?? [];
    if (status) return proxyRefusal(Number(status), purpose, error);
    cause = next;
  }
  return unavailable(messageOf(error), purpose, error);
}
