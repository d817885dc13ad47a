/** 64 random bits, enough that two competing clients never draw the same id. Hex is safe as a shell argument. */
export function newId(): string {
  return Buffer.from(crypto.getRandomValues(new Uint8Array(8))).toString("hex");
}
