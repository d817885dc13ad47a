import type { Caller } from "../../ci/caller.js";
import type { Journal } from "../../ci/saved-state.js";
import type { GitHubClient } from "../../github/client.js";
import type { Store } from "../../store/store.js";
import type { Log } from "../../support/logger.js";
import type { Operation } from "../../support/operation.js";
import type { Notify } from "../notices/notice.js";
import type { Liveness } from "./liveness.js";

/**
 * All that the engine knows of the outside world. `connect` makes one from the caller's options.
 * @internal
 */
export interface Connection {
  store: Store;
  caller: Caller;
  /** False on a server such as Forgejo, which sets GitHub's variables but cannot be asked whether a run is over. */
  hasVisibleRuns: boolean;
  liveness: Liveness;
  journal: Journal;
  log: Log;
  notify: Notify;
  keyPrefix: string | undefined;
  /** Throws if there is no token or no repository. */
  github(): GitHubClient;
  /** Called after this process has made a record's branch. It may log warnings, and must not reject. */
  onFirstUse?: (name: string, operation: Operation) => Promise<void>;
}
