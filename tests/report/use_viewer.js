// Works the report's controls, and leaves what the plots then hold in the page's title.
(async () => {
  const [field, cut, slider, crystal, slice] = ["field", "cut", "move-z", "crystal", "slice-z"].map(byId);
  field.value = [...field.options].find((option) => option.text === "displacement: y").value;
  await field.onchange();
  cut.value = "2 1";
  slider.value = Number(slider.value) + 2;
  await slider.oninput();
  const [skin, face] = crystal.data, used = ({ i, j, k }) => [...i, ...j, ...k];
  document.title = JSON.stringify({
    top: Math.max(...used(skin).map((n) => skin.z[n])),
    face: used(face).map((n) => [face.x[n], face.y[n], face.z[n], face.intensity[n]]),
    slice: slice.data[0].z.flat().filter((value) => value !== null),
    drawn: Boolean(crystal.querySelector("canvas")) && !crystal.querySelector(".no-webgl"),
    heading: document.querySelector("h1").children.length,
  });
})();
