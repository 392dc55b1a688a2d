// The crystal of the 3D view: its voxels, its surface, and cuts through both. `viewer.py` makes the data.
"use strict";
const byId = (id) => document.getElementById(id);
const unpacked = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const triples = (flat) => Array.from({ length: flat.length / 3 }, (_, n) => [...flat.slice(3 * n, 3 * n + 3)]);
const columns = (rows) => [0, 1, 2].map((axis) => rows.map((row) => row[axis]));
const others = (axis) => [0, 1, 2].filter((other) => other !== axis);
const sum = (a, b, times = 1) => a.map((x, i) => x + times * b[i]);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const unit = (a) => a.map((x) => x / Math.hypot(...a));

const data = JSON.parse(byId("viewer-data").textContent);
const { shape, origin, step } = data;
const strides = [shape[1] * shape[2], shape[2], 1];
const solid = unpacked(data.solid, Uint8Array); // 0 where no field is stored, and over 128 in the crystal
const surface = { points: triples(unpacked(data.points, Float32Array)), faces: triples(unpacked(data.faces, Uint32Array)) };
const facetNumbers = unpacked(data.facets, Uint16Array); // by vertex
const positions = shape.map((size, axis) => Array.from({ length: size }, (_, n) => origin[axis] + n * step));
const extent = step * Math.max(...shape);
const middle = positions.map((along) => (along[0] + along.at(-1)) / 2);
const ranges = middle.map((x) => [x - extent / 2, x + extent / 2]);

function decoded(field) {
  const levels = unpacked(field.levels, Float32Array), codes = unpacked(field.codes, Uint8Array);
  let next = 0;
  return Float32Array.from(solid, (stored) => (stored ? (levels[codes[next++]] ?? NaN) : NaN));
}

// Trilinear, over those of the eight voxels that have a value.
function sampled(grid, point) {
  const at = point.map((x, axis) => Math.min(Math.max((x - origin[axis]) / step, 0), shape[axis] - 1.000001));
  let weighted = 0, total = 0;
  for (let corner = 0; corner < 8; corner++) {
    let weight = 1, index = 0;
    at.forEach((x, axis) => {
      const voxel = Math.floor(x) + ((corner >> axis) & 1);
      weight *= 1 - Math.abs(x - voxel);
      index += voxel * strides[axis];
    });
    if (!Number.isNaN(grid[index])) [weighted, total] = [weighted + weight * grid[index], total + weight];
  }
  return total > 0.01 ? weighted / total : NaN;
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
