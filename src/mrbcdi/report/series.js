(() => {
  const { frames, states, places } = JSON.parse(document.getElementById("data").textContent);
  const [film, slider, play, caption] = ["film", "state", "play", "caption"].map((id) => document.getElementById(id));
  let timer = null;

  function show(index) {
    const state = states[index];
    slider.value = index;
    for (const image of film.querySelectorAll("img")) image.src = `data:image/png;base64,${frames[index]}`;
    const said = [...new Set([places[index], state.state])].join(", ");
    const [rms, sd] = [state.change_rms, state.change_sd].map((value) => (1e4 * value).toFixed(2));
    const change = `local change ${rms} × 10⁻⁴ (rms) with an error of ${sd}, ${state.change_significant ? "" : "not "}significant`;
    const finding = !state.converged ? "not converged" : index === 0 ? "the reference" : state.change_rms === null ? "no interior is shared" : change;
    caption.textContent = `${said}: ${finding}`;
    caption.className = state.converged ? "" : "failing";
  }

  function stop() {
    clearInterval(timer);
    [timer, play.textContent] = [null, "Play"];
  }

  function followLink() {
    const index = states.findIndex((state) => `#${encodeURIComponent(state.state)}` === location.hash);
    if (index < 0) return;
    stop();
    show(index);
    film.scrollIntoView();
  }

  play.addEventListener("click", () => {
    if (timer) return stop();
    const pause = Math.min(700, Math.max(50, 12000 / states.length));
    timer = setInterval(() => show((Number(slider.value) + 1) % states.length), pause);
    play.textContent = "Pause";
  });
  slider.addEventListener("input", () => {
    stop();
    show(Number(slider.value));
  });
  addEventListener("hashchange", followLink);
  show(states.length - 1);
  followLink();
})();
