import { expect, test } from "vitest";
import { createDeployLocks } from "../../src/index.js";
import { inWorld } from "../helpers/in-process.js";

test(
  "a repository's file is read in spite of a byte-order mark",
  inWorld(async ({ repo, connection }) => {
    const file = { created_by: "lee", created_at: "2026-01-01T00:00:00.000Z", sticky: true };
    repo.files.set("staging-branch-deploy-lock:lock.json", `\ufeff${JSON.stringify(file)}`);
    const deploys = createDeployLocks({ ...connection(), environments: ["staging"], branchDeploy: true });
    expect((await deploys.details("staging")).lock).toMatchObject({ source: "branch-deploy", owner: "lee" });
  }),
);
