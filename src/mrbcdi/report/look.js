// The frames of `look.html`. `look.py` makes the data. A box has a first and a last index on each axis.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("look-data").textContent);
const AXES = ["frame", "row", "column"];
const PANELS = [[2, 1], [2, 0], [1, 0]]; // across each axis: the one to the right, and the one downward
const TINTS = ["#888888", "#4dabf7", "#1864ab", "#adb5bd", "#22b8cf", "#b197fc", "#ffffff", "#40c057", "#c0eb75", "#63e6be"];
const OPTIONS = { responsive: true, displayModeBar: false };
const MARGIN = { l: 56, r: 4, t: 4, b: 50 };
const shown = data.looks.flatMap((look) => look.volumes.map((volume) => ({ look, volume })));
const edits = data.entries.map((entry) => ({
  boxes: (entry.aliens ?? []).map((box) => AXES.map((axis) => box[`${axis}s`] ?? null)),
  skipped: new Set(entry.skip_frames),
}));
let look, volume, edit, levels, why;

const range = (count) => Array.from({ length: count }, (_, n) => n);
const element = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

// Between the indices of the saved frames and those of the volume's blocks.
const first = (axis) => [0, ...volume.first][axis];
const side = (axis) => (axis ? volume.side : 1);
const centres = (axis) => range(volume.shape[axis]).map((n) => first(axis) + (n + 0.5) * side(axis) - 0.5);
const block = (axis, index) => Math.min(Math.max(Math.floor((index - first(axis)) / side(axis)), 0), volume.shape[axis] - 1);
const whole = (box) => box.map((span, axis) => span ?? [0, look.shape[axis] - 1]);
const blocks = (box) => whole(box).map((span, axis) => span.map((index) => block(axis, index)));

async function choose() {
  const chosen = shown[byId("volume").value];
  const packed = Uint8Array.from(atob(chosen.volume.bytes), (c) => c.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  ({ look, volume } = chosen);
  [levels, why] = [bytes.subarray(0, bytes.length / 2), bytes.subarray(bytes.length / 2)];
  edit = edits[look.entry] ?? { boxes: [], skipped: new Set() };
  Object.assign(byId("move"), { max: look.shape[0] - 1, value: Math.round(look.peak?.[0] ?? look.shape[0] / 2) });
  byId("warnings").hidden = !look.warnings.length;
  byId("warnings").lastChild.replaceChildren(...look.warnings.map((text) => element("li", {}, `Scan ${look.name}: ${text}`)));
  byId("beam").textContent = look.beam ? `the direct beam with the detector's circles at zero, at row ${Math.round(look.beam[0])}, column ${Math.round(look.beam[1])}.` : "the direct beam, which is not known here.";
  const rows = data.reasons.map((reason, n) => {
    const tint = element("span", { className: "swatch", style: `background: ${TINTS[n]}` });
    return element("tr", {}, element("td", {}, tint, reason), element("td", {}, look.masked[n].toLocaleString("en")));
  });
  byId("masked").replaceChildren(...(look.masked.some(Boolean) ? rows.filter((_, n) => look.masked[n]) : ["Nothing."]));
  await drawAll();
}

// For the lines across each axis within a box of blocks: their counts, and why if all of one is masked.
function projected(box, maximum, unmasked) {
  const [, rows, columns] = volume.shape, [[f0, f1], [r0, r1], [c0, c1]] = box, table = Float32Array.from(data.levels);
  const sizes = PANELS.map(([right, down]) => volume.shape[right] * volume.shape[down]);
  const counts = sizes.map((size) => new Float32Array(size)), reasons = sizes.map((size) => new Uint8Array(size).fill(255));
  const [a, b, c] = counts, [whyA, whyB, whyC] = reasons;
  for (let frame = f0; frame <= f1; frame++)
    for (let row = r0; row <= r1; row++)
      for (let column = c0, k = frame * rows + row; column <= c1; column++) {
        const i = row * columns + column, j = frame * columns + column, reason = unmasked ? 0 : why[k * columns + column];
        if (reason < whyA[i]) whyA[i] = reason;
        if (reason < whyB[j]) whyB[j] = reason;
        if (reason < whyC[k]) whyC[k] = reason;
        const n = reason ? 0 : table[levels[k * columns + column]];
        if (n && maximum) (a[i] = Math.max(a[i], n)), (b[j] = Math.max(b[j], n)), (c[k] = Math.max(c[k], n));
        else if (n) (a[i] += n), (b[j] += n), (c[k] += n);
      }
  return counts.map((each, axis) => ({ counts: each, reasons: reasons[axis] }));
}

// Where along `axis` the counts within a box's other two sides stand out, with a margin for their skirt.
function proposed(box, axis, near) {
  const other = axis ? 0 : 1, [right, down] = PANELS[other], profile = new Float64Array(volume.shape[axis]);
  projected(blocks(box), false, false)[other].counts.forEach((n, at) => {
    profile[axis === down ? Math.floor(at / volume.shape[right]) : at % volume.shape[right]] += n;
  });
  let top = near ?? profile.indexOf(Math.max(...profile));
  for (const step of [-1, 1]) while (profile[top + step] > profile[top]) top += step;
  const usual = profile.toSorted()[profile.length >> 1], floor = usual + 0.02 * (profile[top] - usual);
  return [-1, 1].map((step) => {
    let end = top;
    while (profile[end + step] > floor) end += step;
    const index = first(axis) + (end + (step > 0)) * side(axis) - (step > 0) + 3 * step;
    return Math.min(Math.max(index, 0), look.shape[axis] - 1);
  });
}

function drawImage(id, across, { counts, reasons }, top, boxes) {
  const [right, down] = PANELS[across], [x, y] = [centres(right), centres(down)];
  const image = (value) => y.map((_, j) => x.map((_, i) => value(j * x.length + i)));
  const place = `${AXES[down]} %{y:.0f}, ${AXES[right]} %{x:.0f}<extra></extra>`;
  const decades = range(Math.ceil(Math.log10(top + 1)));
  const colorbar = { orientation: "h", thickness: 8, y: 1, ypad: 2, tickvals: decades.map((n) => Math.log10(1 + 10 ** n)), ticktext: decades.map((n) => `10<sup>${n}</sup>`) };
  const traces = [
    { z: image((n) => (reasons[n] ? null : Math.log10(1 + counts[n]))), customdata: image((n) => counts[n]), hovertemplate: `%{customdata:.2~r} counts<br>${place}`,
      colorscale: data.colours, zmin: 0, zmax: Math.log10(1 + top), colorbar },
    { z: image((n) => reasons[n] || null), text: image((n) => data.reasons[reasons[n] - 1] ?? ""), hovertemplate: `%{text}<br>${place}`,
      colorscale: TINTS.map((tint, n) => [n / (TINTS.length - 1), tint]), zmin: 1, zmax: TINTS.length, showscale: false },
  ].map((trace) => ({ type: "heatmap", x, y, hoverongaps: false, ...trace }));
  const outline = (box, line) => ({ type: "rect", x0: box[right][0] - 0.5, x1: box[right][1] + 0.5, y0: box[down][0] - 0.5, y1: box[down][1] + 0.5, line });
  const shapes = boxes.map((box) => outline(whole(box), { color: "#69db7c", width: 2 }));
  if (look.crop) shapes.push(outline(look.crop, { color: "white", width: 1.5, dash: "dash" }));
  const marks = [[look.peak, "cross-thin-open"], [!across && look.beam && [0, ...look.beam], "circle-open"]];
  for (const [at, symbol] of marks.filter(([at]) => at))
    traces.push({ x: [at[right]], y: [at[down]], mode: "markers", marker: { symbol, size: 12, color: "#1c7ed6", line: { width: 2 } }, hoverinfo: "skip" });
  const along = (axis, values, ends) => ({ title: { text: AXES[axis] }, range: ends.map((end) => values.at(end) + (end ? 0.5 : -0.5) * side(axis)), showgrid: false, zeroline: false, constrain: "domain" });
  const layout = { xaxis: along(right, x, [0, -1]), yaxis: { ...along(down, y, [-1, 0]), scaleanchor: across ? undefined : "x" } };
  return plot(id, traces, { ...layout, shapes, margin: { ...MARGIN, t: 50 } });
}

function plot(id, traces, layout) {
  const shared = { dragmode: byId("drag").value, newshape: { line: { color: "#69db7c", width: 2 } }, showlegend: false, uirevision: byId("volume").value, editrevision: Math.random() };
  return Plotly.react(id, traces, { ...shared, ...layout }, OPTIONS);
}

function drawFrame() {
  const frame = Number(byId("move").value), counts = look.curve;
  byId("at").value = `Frame ${frame}${look.motor ? `, ${look.motor} ${look.readings[frame].toFixed(4)}` : ""}${edit.skipped.has(frame) ? ", skipped" : ""}`;
  const [image] = projected(blocks([[frame, frame], null, null]), false, byId("unmasked").checked);
  const boxes = edit.boxes.filter((box) => whole(box)[0][0] <= frame && frame <= whole(box)[0][1]);
  const size = volume.shape[1] * volume.shape[2], isMasked = (n) => edit.skipped.has(n) || why.subarray(n * size, (n + 1) * size).every(Boolean);
  const masked = range(counts.length).filter(isMasked), hovertemplate = "frame %{x}: %{y:.3~s} counts<extra></extra>";
  const traces = [
    { y: counts, mode: "lines+markers", marker: { size: 4 }, line: { width: 1 }, hovertemplate },
    { x: masked, y: masked.map((n) => counts[n] || Math.min(...counts.filter(Boolean))), mode: "markers", marker: { symbol: "x", size: 8, color: "#b3261e" }, hoverinfo: "skip" },
  ];
  const shapes = [frame, ...(look.crop?.[0] ?? [])].map((x, n) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { width: 1, color: "#566070", dash: n ? "dash" : "solid" } }));
  const layout = { xaxis: { title: { text: "frame" }, zeroline: false }, yaxis: { type: "log", title: { text: "counts in the crop" }, exponentformat: "power", dtick: 1 } };
  const top = image.counts.reduce((a, b) => Math.max(a, b), 10);
  return Promise.all([drawImage("frame", 0, image, top, boxes), plot("curve", traces, { ...layout, shapes, margin: MARGIN })]);
}

async function drawAll() {
  const images = projected(blocks([null, null, null]), byId("projection").value === "maximum", byId("unmasked").checked);
  const tops = images.map(({ counts }) => counts.reduce((a, b) => Math.max(a, b), 10));
  if (data.entries.length) showEdits();
  await Promise.all([drawFrame(), ...images.map((image, axis) => drawImage(`across-${axis}`, axis, image, tops[axis], edit.boxes))]);
}

// YAML in its one-line style. Text is quoted as JSON quotes it, which YAML reads.
function yaml(value) {
  if (Array.isArray(value)) return `[${value.map(yaml).join(", ")}]`;
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  return `{${Object.entries(value).map(([key, item]) => `${/^[a-z]\w*$/i.test(key) ? key : yaml(key)}: ${yaml(item)}`).join(", ")}}`;
}

function showEdits() {
  const aliens = edit.boxes.map((box) => Object.fromEntries(AXES.map((axis, n) => [`${axis}s`, box[n]]).filter(([, span]) => span)));
  const entry = { ...data.entries[look.entry], aliens, skip_frames: [...edit.skipped].sort((a, b) => a - b) };
  byId("lines").textContent = `- ${yaml(Object.fromEntries(Object.entries(entry).filter(([, value]) => value?.length !== 0)))}`;
  byId("covered").hidden = !edit.boxes.some((box) => look.peak && whole(box).every(([low, high], n) => low <= look.peak[n] && look.peak[n] <= high));
  const input = (box, axis, end) => {
    const onchange = ({ target }) => {
      const typed = Math.min(Math.max(Math.round(target.value), 0), look.shape[axis] - 1);
      box[axis] = whole(box)[axis].with(end, typed).sort((a, b) => a - b);
      drawAll();
    };
    return element("input", { type: "number", value: whole(box)[axis][end], onchange, ariaLabel: `${end ? "last" : "first"} ${AXES[axis]}` });
  };
  const rows = edit.boxes.map((box, n) => {
    const remove = element("button", { onclick: () => edit.boxes.splice(n, 1) && drawAll() }, "Remove");
    return element("tr", {}, ...AXES.map((_, axis) => element("td", {}, input(box, axis, 0), " to ", input(box, axis, 1))), element("td", {}, remove));
  });
  byId("boxes").replaceChildren(...rows);
}

// Calls `take` with the first and last index, to the right and downward, of each rectangle drawn in a plot.
function onDrawn(id, axes, take) {
  byId(id).on("plotly_relayout", ({ shapes }) => {
    if (!shapes) return;
    const { x0, x1, y0, y1 } = shapes.at(-1), ends = [[x0, x1], [y0, y1]];
    take(...axes.map((axis, n) => ends[n].map((x) => Math.min(Math.max(Math.round(x), 0), look.shape[axis] - 1)).sort((a, b) => a - b)));
    drawAll();
  });
}

function addBox(across, near) {
  return (...spans) => {
    const box = [null, null, null];
    PANELS[across].forEach((axis, n) => (box[axis] = spans[n]));
    box[across] = proposed(box, across, near?.());
    byId("move").value = near?.() ?? Math.round((box[0][0] + box[0][1]) / 2);
    edit.boxes.push(box);
  };
}

async function start() {
  shown.forEach(({ look, volume }, n) => {
    const part = look.volumes.length > 1 ? (volume === look.volumes[0] ? ", its crop" : ", whole frames") : "";
    byId("volume").add(new Option(`scan ${look.name}${part}${volume.side > 1 ? `, binned by ${volume.side}` : ""}`, n));
  });
  await choose();
  byId("volume").onchange = choose;
  for (const id of ["projection", "drag", "unmasked"]) byId(id).onchange = drawAll;
  byId("move").oninput = drawFrame;
  byId("curve").on("plotly_click", ({ points }) => (byId("move").value = points[0].x, drawFrame()));
  if (!data.entries.length) return;
  const frame = () => Number(byId("move").value);
  PANELS.forEach((axes, across) => onDrawn(`across-${across}`, axes, addBox(across)));
  onDrawn("frame", PANELS[0], addBox(0, frame));
  onDrawn("curve", [0], ([low, high]) => range(high - low + 1).forEach((n) => edit.skipped.add(low + n)));
  byId("skip").onclick = () => (edit.skipped.delete(frame()) || edit.skipped.add(frame()), drawAll());
  byId("copy").onclick = () => (getSelection().selectAllChildren(byId("lines")), navigator.clipboard.writeText(byId("lines").textContent));
}

if (shown.length) start();
