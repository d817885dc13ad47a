import * as v from "valibot";
import { connect } from "../../src/engine/connect.js";
import { listRefs } from "../../src/store/github/requests.js";

const operation = { key: "live", log: { info() {}, warn() {} }, outlastsLimits: true };

/** Deletes every branch that starts with `prefix`: over REST and with no condition, so that it works after any failure. */
export async function removeBranches(options, prefix: string) {
  const client = connect(options).github();
  for (const { ref } of await client.fetch(listRefs(prefix), operation)) {
    const request = {
      route: "DELETE /repos/{owner}/{repo}/git/refs/{ref}",
      parameters: { ref: ref.slice("refs/".length) },
      reply: v.unknown(),
      permission: "contents: write",
    };
    await client.fetch(request, operation);
  }
}
