// The 3D view and its three slices. The turn is kept here and not in plotly, so that nothing else can reset it.
const AXES = ["x", "y", "z"];
const TINTS = ["#d9480f", "#2b8a3e", "#7048e8"]; // of the slices across them
const GREY = "#d9dce1";
const OPTIONS = { responsive: true, displayModeBar: false, scrollZoom: false };
const OPENING = unit([0.88, 0.42, 1.7]);
const BAR = 70; // pixels below the scene
const PRINT = { width: 640, height: 640, scale: 4 }; // 600 dpi at 11 cm
const crystal = byId("crystal"), sliders = AXES.map((name) => byId(`move-${name}`));
const sliceAt = (axis) => positions[axis][sliders[axis].value];
let field, values, view, chosen; // `view` has the unit vectors to the right, upward and toward the viewer

function lookFrom(toward, up = Math.abs(toward[1]) > 0.95 ? [0, 0, -1] : [0, 1, 0]) {
  const right = unit(cross(up, toward));
  view = [right, cross(unit(toward), right), unit(toward)];
}

function camera() {
  const named = ([x, y, z], times) => ({ x: x * times, y: y * times, z: z * times });
  return { eye: named(view[2], 5), up: named(view[1], 1), center: { x: 0, y: 0, z: 0 }, projection: { type: "orthographic" } };
}

// The side of the scene's box in a plot of this size, and where a point falls. Plotly's height is 2 units.
function framing({ width, height } = crystal.getBoundingClientRect()) {
  const across = width, down = height - BAR, side = 1.12 * byId("zoom").value * Math.min(1, (0.8 * across) / down);
  const pixel = (point) => [1, -1].map((sign, n) => [across, down][n] / 2 + (sign * dot(view[n], sum(point, middle, -1)) * side * down) / 2 / extent);
  return { side, pixel };
}

// Positive on the part that the cut leaves.
function height(point) {
  const [axis, side] = byId("cut").value.split(" ").map(Number);
  return side ? side * (sliceAt(axis) - point[axis]) : 1;
}

const valueText = (key) => `%{${key}:.${field.digits}~g} ${field.unit.replace(/^10/, "× 10")}`;

// Two traces: where the field is known, and grey where it is not.
function coloured(mesh, lighting, facets = []) {
  const found = mesh.points.map((point) => sampled(values, point));
  const [x, y, z] = columns(mesh.points), opacity = byId("clear").checked ? 0.45 : 1;
  const text = found.map((_, n) => (facets[n] ? `<br>${data.places[`facet ${facets[n]}`].name}` : ""));
  const hovertemplate = `${valueText("intensity")}<br>%{x:.0f}, %{y:.0f}, %{z:.0f} nm%{text}<extra></extra>`;
  const known = { intensity: found.map((value) => value || 0), coloraxis: "coloraxis", text, hovertemplate };
  return [known, { color: GREY, hoverinfo: "skip" }].flatMap((look, unknown) => {
    const [i, j, k] = columns(mesh.faces.filter((face) => face.some((n) => Number.isNaN(found[n])) === Boolean(unknown)));
    return i.length ? { type: "mesh3d", x, y, z, i, j, k, opacity, lighting, ...look } : [];
  });
}

function polyline(points, color, width) {
  const [x, y, z] = columns(points);
  return { type: "scatter3d", mode: "lines", x, y, z, line: { color, width }, hoverinfo: "skip" };
}

function sliceOutline(axis) {
  const [right, up] = others(axis);
  const corner = ([i, j]) => Object.assign([], { [axis]: sliceAt(axis), [right]: positions[right].at(i), [up]: positions[up].at(j) });
  return polyline([[0, 0], [-1, 0], [-1, -1], [0, -1], [0, 0]].map(corner), TINTS[axis], 3);
}

// Of the features in sight. Where two would touch, the chosen or else the earlier one keeps its label.
function labels({ pixel }) {
  const taken = [], places = Object.entries(data.places).sort(([a], [b]) => (b === chosen) - (a === chosen));
  return places.flatMap(([key, { label, name, at: centre, tip, facing }]) => {
    const at = tip ?? centre, text = key === chosen ? name : label, [x, y] = pixel(at), half = 4.5 * text.length + 5;
    const hidden = facing && (dot(facing, view[2]) < 0.3 || height(at) <= 0);
    const touches = taken.some((other) => Math.abs(x - other.x) < half + other.half && Math.abs(y - other.y) < 24);
    if (key !== chosen && (!byId("labels").checked || !text || hidden || touches)) return [];
    taken.push({ x, y, half });
    return { x: at[0], y: at[1], z: at[2], text, showarrow: false, bgcolor: key === chosen ? "#ffe066" : "white", font: { color: "black", size: 13 } };
  });
}

const colourAxis = (more) => ({ colorscale: data.colours[field.colours], cmin: field.range[0], cmax: field.range[1], ...more });

function layout(size) {
  const frame = framing(size), { side } = frame;
  const scene = { aspectmode: "manual", aspectratio: { x: side, y: side, z: side }, dragmode: false, camera: camera(), annotations: labels(frame) };
  AXES.forEach((name, i) => (scene[`${name}axis`] = { title: { text: `${name} (nm)` }, range: ranges[i], showspikes: false, nticks: 4 }));
  const title = { text: field.unit ? `${field.name} (${field.unit})` : field.name, side: "top" };
  const colorbar = { title, orientation: "h", y: 0, yanchor: "top", ypad: 0, thickness: 12, lenmode: "pixels", len: 300, exponentformat: "power" };
  const margin = { l: 0, r: 0, t: 0, b: BAR, autoexpand: false };
  return { scene, margin, coloraxis: colourAxis({ colorbar }), showlegend: false, font: { size: size ? 14 : 12 } };
}

function drawCrystal() {
  const [axis, side] = byId("cut").value.split(" ").map(Number);
  const traces = coloured(clipped(surface, height), { ambient: 0.8, diffuse: 0.35, specular: 0.05, fresnel: 0 }, facetNumbers);
  if (side) traces.push(...coloured(cutFace(axis, sliceAt(axis)), { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 }));
  traces.push(...data.lines.map((points, n) => polyline(points, chosen === `dislocation ${n + 1}` ? "#f59f00" : "black", 8)));
  if (byId("planes").checked) traces.push(...AXES.map((_, each) => sliceOutline(each)));
  return Plotly.react(crystal, traces, layout(), OPTIONS);
}

function drawSlice(axis) {
  const [right, up] = others(axis), at = Number(sliders[axis].value);
  const z = positions[up].map((_, j) =>
    positions[right].map((_, i) => {
      const index = at * strides[axis] + i * strides[right] + j * strides[up];
      return solid[index] > 128 && !Number.isNaN(values[index]) ? values[index] : null;
    }),
  );
  byId(`at-${AXES[axis]}`).value = `${AXES[axis]} = ${Math.round(sliceAt(axis))} nm`.replace("-", "−");
  const hovertemplate = `${valueText("z")}<br>%{x:.0f}, %{y:.0f} nm<extra></extra>`;
  const trace = { type: "heatmap", x: positions[right], y: positions[up], z, coloraxis: "coloraxis", hoverongaps: false, hovertemplate };
  const along = (i) => ({ title: { text: `${AXES[i]} (nm)`, standoff: 2 }, range: ranges[i], showgrid: false, zeroline: false, constrain: "domain", fixedrange: true });
  const mark = (other, a, b) => ({ type: "line", [`${a}0`]: sliceAt(other), [`${a}1`]: sliceAt(other), [`${b}0`]: 0, [`${b}1`]: 1, [`${b}ref`]: `${b} domain`, line: { color: TINTS[other], width: 1, dash: "dot" } });
  const shapes = byId("planes").checked ? [mark(right, "x", "y"), mark(up, "y", "x")] : [];
  const axes = { xaxis: along(right), yaxis: { ...along(up), scaleanchor: "x" }, coloraxis: colourAxis({ showscale: false }) };
  return Plotly.react(`slice-${AXES[axis]}`, [trace], { ...axes, shapes, plot_bgcolor: GREY, margin: { l: 48, r: 4, t: 4, b: 38 } }, OPTIONS);
}

function drawAll() {
  values = decoded((field = data.fields[byId("field").value]));
  return Promise.all([drawCrystal(), ...AXES.map((_, axis) => drawSlice(axis))]);
}

// By so many radians to the right and downward. The labels wait for the next drawing.
function turn(right, down) {
  lookFrom(sum(sum(view[2], view[0], -right), view[1], down), view[1]);
  return Plotly.relayout(crystal, { "scene.camera": camera() });
}

function moveSlicesTo(point) {
  sliders.forEach((slider, axis) => (slider.value = Math.round((point[axis] - origin[axis]) / step)));
}

// Names a feature below the view, and marks its row in the tables.
function pointAt(key) {
  byId("pointed").value = data.places[key]?.name ?? "";
  for (const link of document.querySelectorAll("[data-place]")) link.closest("tr").classList.toggle("pointed", link.dataset.place === key);
}

// The crystal may hide a dislocation from plotly's pointer, so this goes by the screen.
function lineNear({ clientX, clientY }) {
  const box = crystal.getBoundingClientRect(), { pixel } = framing(), at = [clientX - box.left, clientY - box.top, 0];
  const isNear = (a, b) => {
    const along = sum(b, a, -1), share = Math.min(Math.max(dot(sum(at, a, -1), along) / dot(along, along) || 0, 0), 1);
    return Math.hypot(...sum(sum(a, along, share), at, -1)) < 8;
  };
  const lines = data.lines.map((points) => points.map((point) => [...pixel(point), 0]));
  const number = lines.findIndex((points) => points.slice(1).some((point, n) => isNear(points[n], point))) + 1;
  return number ? `dislocation ${number}` : undefined;
}

// A facet is turned to the viewer. A feature within the crystal is cut open, across its longest extent.
function show(key) {
  const { at, facing, axis = 2 } = data.places[key];
  moveSlicesTo(at);
  byId("cut").value = facing ? "" : `${axis} 1`;
  lookFrom(facing ?? sum(OPENING, AXES.map((_, n) => Number(n === axis)), axis === 2 ? 0 : 1));
}

function reset() {
  [chosen, byId("cut").value, byId("zoom").value] = [undefined, "", 1];
  moveSlicesTo(middle);
  lookFrom(OPENING);
  if (data.lines.length) show("dislocation 1");
  return drawAll();
}

// Without the slices' outlines.
function save() {
  const figure = { data: crystal.data.filter((trace) => !TINTS.includes(trace.line?.color)), layout: layout(PRINT), config: { plotGlPixelRatio: PRINT.scale } };
  return Plotly.downloadImage(figure, { format: "png", filename: field.name.replace(/[^\w−-]+/g, "_").replace(/_$/, ""), ...PRINT });
}

function listen() {
  let last, facet, line;
  crystal.onpointerdown = (event) => event.isPrimary && (last = event);
  crystal.onpointermove = (event) => {
    if (last?.pointerId !== event.pointerId || !event.buttons) return pointAt((line = lineNear(event)) ?? facet);
    crystal.setPointerCapture(event.pointerId); // so that the drag may leave the plot
    turn((event.clientX - last.clientX) / 150, (event.clientY - last.clientY) / 150);
    last = event;
  };
  crystal.onlostpointercapture = ({ target }) => target === crystal && ((last = undefined), drawCrystal());
  crystal.onkeydown = (event) => {
    const steps = { ArrowLeft: [-0.2, 0], ArrowRight: [0.2, 0], ArrowUp: [0, -0.2], ArrowDown: [0, 0.2] }[event.key];
    if (steps) event.preventDefault(), turn(...steps).then(drawCrystal);
  };
  crystal.on("plotly_hover", ({ points: [point] }) => {
    facet = point.curveNumber ? undefined : `facet ${facetNumbers[point.pointNumber]}`;
    pointAt(line ?? facet);
  });
  crystal.on("plotly_unhover", () => (facet = undefined));
  new ResizeObserver(() => crystal.offsetWidth && drawCrystal()).observe(crystal);
  for (const control of [...sliders, byId("field"), byId("planes")]) control.oninput = drawAll;
  for (const id of ["cut", "labels", "clear", "zoom"]) byId(id).oninput = drawCrystal;
  [byId("reset").onclick, byId("save").onclick] = [reset, save];
  for (const link of document.querySelectorAll("[data-place]")) link.onclick = () => (show((chosen = link.dataset.place)), pointAt(chosen), drawAll(), true);
}

data.fields.forEach(({ name }, n) => byId("field").add(new Option(name, n, false, n === data.opening)));
AXES.forEach((name, axis) => {
  byId("cut").add(new Option(`beyond the ${name} slice`, `${axis} 1`));
  byId("cut").add(new Option(`before the ${name} slice`, `${axis} -1`));
  Object.assign(sliders[axis], { min: data.inside[0][axis], max: data.inside[1][axis] });
  sliders[axis].style.accentColor = byId(`at-${name}`).style.color = TINTS[axis];
});
reset().then(listen);
