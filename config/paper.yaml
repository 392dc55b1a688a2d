# The crystals of the target `paper`; docs/paper.md explains them. Each `plan` is used only with
# `paper: {plans: published}`. A sample of one of these names in your own config replaces the one here.
# The seeds give the paper's extents, and the orientations let every reflection be sampled well.
samples:
  paper-gold:
    simulated:
      seed: 825
      size_nm: 517
      oversampling: 2.88
      reflections: [[1, -1, -1], [-1, -1, -1], [-2, -2, 0], [2, 0, -2], [0, -2, -2]]
    orientation: [58, -144, 47]
    grid: {voxel_nm: 12, box_voxels: 46}
    plan: table-1

  paper-screws:
    simulated: &screws
      seed: 824
      size_nm: 463
      oversampling: 3.21
      phase_turns: 0
      reflections: [[2, 0, 0], [0, 0, 2], [2, 0, 2], [2, -2, 0]]
      dislocations: # one plane spacing long, so they are no lattice vectors, and their cuts are faults
        - {burgers: [0.3333333333, 0.3333333333, 0.3333333333], through_nm: [-12, 54, 24]}
        - {burgers: [0.25, -0.25, 0], through_nm: [12, -54, -24]}
    grid: {voxel_nm: 12, box_voxels: 40}
    plan: table-2

  paper-perfect-screws: # not in the paper: the same crystal with two of gold's real screws
    simulated:
      <<: *screws
      dislocations:
        - {burgers: [0.5, 0.5, 0], through_nm: [-42, 33, 27]}
        - {burgers: [0.5, -0.5, 0], through_nm: [42, -33, -27]}
    grid: {voxel_nm: 12, box_voxels: 40}
    plan: table-2

  paper-sic:
    simulated:
      shape: d-shaped
      aligned: true
      size_nm: 600
      reflections: [[1, 0, -1, 1], [1, 0, -1, 0], [0, 1, -1, 2], [0, 1, -1, 0], [0, 1, -1, 1], [1, 0, -1, 3]]
      peak_counts: [40980, 16072, 32661, 14577, 34123, 7805]
      window: [80, 256, 256]
      raw: {refine: {minimise: angles}}
    lattice: [3.073, 3.073, 10.053, 90, 90, 120]
    orientation: [-86, 0, 0] # c is vertical, but for the wafer's miscut
    crop: {shape: [128, 128, 128]}
    plan: table-3
