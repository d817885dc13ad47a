import { afterAll, afterEach, vi } from "vitest";
import "./environment.js";
import { removeScratch } from "./processes.js";

afterEach(() => void vi.unstubAllEnvs());
afterAll(removeScratch);
