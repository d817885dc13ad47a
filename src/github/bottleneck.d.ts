// Bottleneck's light build (without Redis) ships no types, so it borrows those of the full build.
declare module "bottleneck/light.js" {
  export { default } from "bottleneck";
}
