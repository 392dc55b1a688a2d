// The 3D view and its three slices. `viewer.py` makes the data.
"use strict";
const byId = (id) => document.getElementById(id);
const unpacked = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const triples = (flat) => Array.from({ length: flat.length / 3 }, (_, n) => [...flat.slice(3 * n, 3 * n + 3)]);
const columns = (rows) => [0, 1, 2].map((axis) => rows.map((row) => row[axis]));

const AXES = ["x", "y", "z"];
const GREY = "#d9dce1";
const OPTIONS = { responsive: true, displaylogo: false, showSendToCloud: false };
const data = JSON.parse(byId("viewer-data").textContent);
const { shape, origin, step } = data;
const strides = [shape[1] * shape[2], shape[2], 1];
const solid = unpacked(data.solid, Uint8Array); // 0 where no field is stored, and over 128 in the crystal
const surface = { points: triples(unpacked(data.points, Float32Array)), faces: triples(unpacked(data.faces, Uint32Array)) };
const positions = AXES.map((_, axis) => Array.from({ length: shape[axis] }, (_, n) => origin[axis] + n * step));
const sliders = AXES.map((name) => byId(`move-${name}`));
const others = (axis) => [0, 1, 2].filter((other) => other !== axis);
let field, values;

function chooseField() {
  field = data.fields[byId("field").value];
  const levels = unpacked(field.levels, Float32Array);
  const codes = unpacked(field.codes, Uint8Array);
  let next = 0;
  values = Float32Array.from(solid, (stored) => (stored ? (levels[codes[next++]] ?? NaN) : NaN));
}

// Trilinear, over those of the eight voxels that have a value.
function sampled(grid, point) {
  const at = point.map((x, axis) => Math.min(Math.max((x - origin[axis]) / step, 0), shape[axis] - 1.000001));
  let sum = 0, total = 0;
  for (let corner = 0; corner < 8; corner++) {
    let weight = 1, index = 0;
    at.forEach((x, axis) => {
      const voxel = Math.floor(x) + ((corner >> axis) & 1);
      weight *= 1 - Math.abs(x - voxel);
      index += voxel * strides[axis];
    });
    if (!Number.isNaN(grid[index])) [sum, total] = [sum + weight * grid[index], total + weight];
  }
  return total > 0.01 ? sum / total : NaN;
}

// The part of a mesh where `height` is positive.
function clipped(mesh, height) {
  const points = [...mesh.points], heights = points.map(height), faces = [];
  for (const face of mesh.faces) {
    const kept = [];
    face.forEach((a, n) => {
      const b = face[(n + 1) % 3], share = heights[a] / (heights[a] - heights[b]);
      if (heights[a] > 0) kept.push(a);
      if (heights[a] > 0 !== heights[b] > 0) kept.push(points.push(points[a].map((x, i) => x + share * (points[b][i] - x))) - 1);
    });
    for (let n = 2; n < kept.length; n++) faces.push([kept[0], kept[n - 1], kept[n]]);
  }
  return { points, faces };
}

function cutFace(axis, at) {
  const [right, up] = others(axis), rows = shape[up], points = [], faces = [];
  positions[right].forEach((a, i) =>
    positions[up].forEach((b, j) => {
      const n = points.push(Object.assign([], { [axis]: at, [right]: a, [up]: b })) - 1;
      if (i && j) faces.push([n, n - 1, n - rows], [n - 1, n - rows - 1, n - rows]);
    }),
  );
  return clipped({ points, faces }, (point) => sampled(solid, point) - 128);
}

// Two traces: where the field is known, and grey where it is not.
function coloured(mesh, lighting) {
  const found = mesh.points.map((point) => sampled(values, point));
  const [x, y, z] = columns(mesh.points), opacity = byId("clear").checked ? 0.3 : 1;
  const hovertemplate = `%{intensity:.5~g} ${field.unit}<br>%{x:.0f}, %{y:.0f}, %{z:.0f} nm<extra></extra>`;
  const looks = [{ intensity: found.map((value) => value || 0), coloraxis: "coloraxis", hovertemplate }, { color: GREY, hoverinfo: "skip" }];
  return looks.flatMap((look, unknown) => {
    const [i, j, k] = columns(mesh.faces.filter((face) => face.some((n) => Number.isNaN(found[n])) === Boolean(unknown)));
    return i.length ? { type: "mesh3d", x, y, z, i, j, k, opacity, lighting, ...look } : [];
  });
}

const colourAxis = (more) => ({ colorscale: data.colours[field.colours], cmin: field.range[0], cmax: field.range[1], ...more });

function drawCrystal() {
  const [axis, side] = byId("cut").value.split(" ").map(Number);
  const at = positions[axis][sliders[axis].value], height = (point) => (side ? side * (at - point[axis]) : 1);
  const traces = coloured(clipped(surface, height), { ambient: 0.72, diffuse: 0.45, specular: 0.05, fresnel: 0 });
  if (side) traces.push(...coloured(cutFace(axis, at), { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 }));
  data.lines.forEach(([x, y, z], n) => {
    const look = { mode: "lines", line: { color: "black", width: 7 }, hovertemplate: `dislocation ${n + 1}<extra></extra>` };
    traces.push({ type: "scatter3d", x, y, z, ...look });
  });
  const facets = data.facets.map((facet, n) => ({ ...facet, number: n + 1 })).filter((facet) => height(facet.centre_nm) > 0);
  if (byId("labels").checked) {
    const [x, y, z] = columns(facets.map((facet) => facet.centre_nm.map((x, i) => x + 0.1 * extent * facet.normal[i])));
    const text = facets.map(({ number, hkl }) => (hkl ? `${number} (${hkl.join(" ").replaceAll("-", "−")})` : `${number}`));
    traces.push({ type: "scatter3d", mode: "text", x, y, z, text, textposition: "middle center", hoverinfo: "skip", textfont: { color: "black", size: 13 } });
  }
  const scene = { aspectmode: "cube", dragmode: "orbit", camera: { up: { x: 0, y: 1, z: 0 }, center: { x: 0, y: -0.17, z: 0 }, eye: { x: 0.88, y: 0.42, z: 1.7 } } };
  AXES.forEach((name, i) => (scene[`${name}axis`] = { title: { text: `${name} (nm)` }, range: ranges[i], showspikes: false, nticks: 5 }));
  const colorbar = { title: { text: field.unit }, thickness: 14, len: 0.8, exponentformat: "power", minexponent: 2 };
  const layout = { scene, coloraxis: colourAxis({ colorbar }), showlegend: false, uirevision: 1, margin: { l: 0, r: 0, t: 0, b: 0 } };
  return Plotly.react("crystal", traces, layout, { ...OPTIONS, scrollZoom: false });
}

function drawSlice(axis) {
  const [right, up] = others(axis), at = Number(sliders[axis].value);
  const z = positions[up].map((_, j) =>
    positions[right].map((_, i) => {
      const index = at * strides[axis] + i * strides[right] + j * strides[up];
      return solid[index] > 128 && !Number.isNaN(values[index]) ? values[index] : null;
    }),
  );
  byId(`at-${AXES[axis]}`).value = `${AXES[axis]} = ${Math.round(positions[axis][at])} nm`.replace("-", "−");
  const hovertemplate = `%{z:.5~g} ${field.unit}<br>%{x:.0f}, %{y:.0f} nm<extra></extra>`;
  const trace = { type: "heatmap", x: positions[right], y: positions[up], z, coloraxis: "coloraxis", hoverongaps: false, hovertemplate };
  const along = (i) => ({ title: { text: `${AXES[i]} (nm)`, standoff: 2 }, range: ranges[i], showgrid: false, zeroline: false, constrain: "domain" });
  const layout = {
    xaxis: along(right), yaxis: { ...along(up), scaleanchor: "x" }, coloraxis: colourAxis({ showscale: false }),
    plot_bgcolor: GREY, uirevision: 1, margin: { l: 48, r: 4, t: 4, b: 38 },
  };
  return Plotly.react(`slice-${AXES[axis]}`, [trace], layout, { ...OPTIONS, displayModeBar: false });
}

function drawAll() {
  chooseField();
  return Promise.all([drawCrystal(), ...AXES.map((_, axis) => drawSlice(axis))]);
}

const extent = step * Math.max(...shape);
const ranges = positions.map((along) => [-1, 1].map((side) => (along[0] + along.at(-1) + side * extent) / 2));
data.fields.forEach(({ name }, n) => byId("field").add(new Option(name, n)));
byId("field").value = Math.max(data.fields.findIndex(({ name }) => name.startsWith("strain")), 0);
AXES.forEach((name, axis) => {
  byId("cut").add(new Option(`beyond the ${name} slice`, `${axis} 1`));
  byId("cut").add(new Option(`before the ${name} slice`, `${axis} -1`));
  Object.assign(sliders[axis], { min: 0, max: shape[axis] - 1, value: Math.floor(shape[axis] / 2) });
  sliders[axis].oninput = () => Promise.all([drawSlice(axis), byId("cut").value.startsWith(axis) && drawCrystal()]);
});
byId("labels").disabled = !data.facets.length;
byId("labels").checked = data.facets.length > 0 && !data.lines.length;
byId("clear").checked = data.lines.length > 0;
byId("field").onchange = drawAll;
for (const id of ["cut", "labels", "clear"]) byId(id).onchange = drawCrystal;
drawAll();
