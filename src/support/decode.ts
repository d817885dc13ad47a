/**
 * The encodings that a byte-order mark names, keyed by the mark in hex. Windows PowerShell writes UTF-16 by default.
 */
const MARKED_ENCODINGS: Record<string, string> = { fffe: "utf-16le", feff: "utf-16be" };

/** A file's text, without its byte-order mark. The file is read as UTF-8 unless the mark says that it is UTF-16. */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(MARKED_ENCODINGS[bytes.toString("hex", 0, 2)] ?? "utf-8").decode(bytes);
}
