// Tells the commands of this job that are still waiting, as after a cancel in a container, that their steps are over.
import { leaveMarker } from "../../../src/ci/post-marker.js";

leaveMarker();
