/** 64 random bits as hex digits: safe as an argument, and never equal between two racers. */
export function newId(): string {
  return Buffer.from(crypto.getRandomValues(new Uint8Array(8))).toString("hex");
}
