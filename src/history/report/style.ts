// The style sheet of the HTML report. A mark's class sets the colour `--mark`, which bars, shapes and table rows use.
// Every chart has the same margins, `--left` and `--right`, so that their time axes line up. The `max-width` of a name
// in a bar is zero while the bar is under 40px wide, which hides a name that has no room.
import { SHAPES } from "./spans.js";

export const STYLE = `
:root { color-scheme: light dark; --ink: #1f2328; --faint: #59636e; --line: #d8dee4; --paper: #fff;
  --holder: #3572b0; --other: #cf222e; --expiry: #9a6700; --run-ended: #8250df; --open: #1a7f37; --wait: #d9620a;
  --band: #0598bc; --left: 170px; --right: 24px; --row-height: 18px }
@media (prefers-color-scheme: dark) { :root { --ink: #e6edf3; --faint: #9198a1; --line: #30363d; --paper: #0d1117;
  --holder: #6cb6ff; --other: #ff7b72; --expiry: #d29922; --run-ended: #d2a8ff; --open: #3fb950; --wait: #ffa657 } }
${Object.keys(SHAPES)
  .map((mark) => `.${mark} { --mark: var(--${mark}) }`)
  .join(" ")}

body { font: 14px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--paper); max-width: 1100px; margin: 24px auto; padding: 0 16px;
  print-color-adjust: exact }
h1, h2, h3 { overflow-wrap: anywhere } h1 { font-size: 24px; margin: 0 }
h2 { font-size: 17px; margin: 28px 0 6px } h3 { font-size: 14px; margin: 16px 0 12px }
p, dt, th { color: var(--faint) } p { margin: 4px 0 } a { color: inherit }
dl { display: flex; flex-wrap: wrap; gap: 8px 28px; margin: 16px 0 } dd { margin: 0; font-size: 20px; font-weight: 600 }

svg { overflow: visible } path { fill: var(--mark) } .wait path { fill: none; stroke: var(--mark); stroke-width: 1.5 }
.legend > span { margin-right: 14px; display: inline-block } .legend svg { vertical-align: -3px; margin-right: 4px }
.legend i { display: inline-block; position: static; width: 20px; height: 10px; margin-right: 5px; background: var(--mark) }
.legend .wait i { height: 2px; vertical-align: 3px }

.chart { position: relative; margin: 10px var(--right) 56px 0 }
.grid { position: absolute; inset: 0 0 0 var(--left) }
.tick, .band { position: absolute; height: 100% } .tick { border-left: 1px solid var(--line) }
.tick span { position: absolute; top: 100%; translate: -50% 4px; font-size: 12px; line-height: 1.2; color: var(--faint); text-align: center; white-space: nowrap }
.band, .legend .band { min-width: 2px;
  background: repeating-linear-gradient(135deg, color-mix(in srgb, var(--band) 40%, transparent) 0 2px, color-mix(in srgb, var(--band) 12%, transparent) 2px 6px) }

.lane { position: relative; display: grid; grid-template-columns: var(--left) 1fr; padding: 5px 0; border-top: 1px solid var(--line) }
.lane:last-child { border-bottom: 1px solid var(--line) }
.lane b { font-weight: 600; font-size: 13px; line-height: var(--row-height); padding-right: 10px; overflow-wrap: anywhere }
.track { position: relative; height: calc(var(--rows) * var(--row-height)) }
.track i { position: absolute; top: calc(var(--row) * var(--row-height) + 1px); height: 16px; min-width: 1.5px; background: var(--mark) }
.track .wait { height: 2px; padding: 7px 0; background-clip: content-box }
.track span { display: block; max-width: calc((100% - 40px) * 999); box-sizing: border-box; text-indent: 4px; overflow: hidden; white-space: nowrap;
  text-overflow: ellipsis; font: 11px/16px system-ui, sans-serif; color: var(--paper) }
.track svg { position: absolute; top: 50%; left: 100%; width: 1px; height: 1px } .track path { stroke: var(--paper); stroke-width: 2; paint-order: stroke }

.lengths { padding-left: var(--left) } .lengths > svg { position: relative; display: block; width: 100% }
.lengths line { stroke: var(--line) } .lengths text { font-size: 12px; fill: var(--faint); text-anchor: end; dominant-baseline: middle }
.lengths :is(.holder, .wait) { opacity: .7 }

.scroll { overflow-x: auto } table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: 5px 16px 5px 6px; border-bottom: 1px solid var(--line); white-space: nowrap }
.keys td:first-child, .actors td:first-child { white-space: normal; overflow-wrap: anywhere; min-width: 7em }
.keys td:last-child { width: 35% } .keys i { display: block; height: 6px; margin: 2px 0; background: var(--mark) }
.holds td:is(:first-child, :last-child) { white-space: normal; overflow-wrap: anywhere; min-width: 10em }
.holds tbody tr:not(.holder) { background: color-mix(in srgb, var(--mark) 10%, transparent) }
tr:not(.holder) .ended, .problem { color: var(--mark, var(--other)); font-weight: 600 }

@media (max-width: 800px) {
  :root { --left: 36px }
  .wide-only, .keys tr > :is(:nth-child(2), :last-child) { display: none }
  .lane b { grid-column: 1 / 3 } .track { grid-column: 2 }
  .keys th, .actors th { white-space: normal } table.keys :is(th, td) { padding-right: 4px }
}`;
