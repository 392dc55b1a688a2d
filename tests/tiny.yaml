# Small and short enough for tests of the workflow. It is not meant to converge.
search: {starts: 2, attempts: 1}
plan:
  - {resolution: coarse, minibatches: 10, scans_per_minibatch: 2, iterations: 3, step_phase: 0.4}
  - {resolution: medium, iterations: 5}
  - {resolution: fine, iterations: 5}
samples:
  tiny:
    simulated: {size_nm: 150, reflections: 3, window: [32, 32, 32], oversampling: 3, peak_counts: 1.0e+4}
