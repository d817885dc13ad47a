import { afterAll, afterEach, vi } from "vitest";
import "./environment.js";
import { takenHere } from "../../src/engine/hold/own-holds.js";
import { removeScratch } from "./processes.js";

afterEach(() => void vi.unstubAllEnvs());
afterAll(removeScratch);
// Seeded ids repeat, so a hold that one file left would look like the next file's own.
afterAll(() => takenHere.clear());
