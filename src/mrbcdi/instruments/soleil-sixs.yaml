# SOLEIL, SIXS: the MED diffractometer. Beta carries both the sample and the detector.
sample_circles:
  - &beta {motor: beta, axis: x-, aliases: [basepitch, diff-med-tpp/pitch], default: 0}
  - {motor: mu, axis: y+}
  - {motor: omega, axis: x-, default: 0}
detector_circles:
  - *beta
  - {motor: gamma, axis: y+}
  - {motor: delta, axis: x-}
  - {motor: etaa, axis: z-, aliases: [eta_a], default: 0}
disputed: [mu, omega, gamma, delta, rows, columns]  # cdiutils exchanges x and y in the circles
energy_motors: [i14-c-c02-op-mono/energy, Monochromator/energy]
monitors: [imon0, imon1, mi_diode.1/intensity, intensity]
attenuator:
  filters: [roic/att, roic-s140/att]
  change_spoils_frame: true
  fly_filters: [scan_data/attenuation]  # a path, as step scans have other counters whose long names end so
  fly_lag: 2
  factor: [i14-c-c00-ex-config-att/att_coef]
hdf5:
  readings:
    - scan_data/{name}
    - scan_data/*/{name}
    - scan_data/UHV_{name}
    - SIXS/{name}
    - SIXS/*dif-group.1/{name}/position
    - SIXS/*dif-group.1/*-{name}/position
    - SIXS/*-{name}/position_pre
    - SIXS/*-{name}-*/position_pre
  scanned: [scan_data/actuator_1_*]
  frames: [scan_data/*]
  mask: []
  command: [scan_config/name, title]
detectors:
  merlin:
    pixel_um: 55
    rows: y-
    columns: x+
    shape: [515, 515]
    bad: [{rows: [255, 259]}, {columns: [255, 259]}]
  merlin512:
    pixel_um: 55
    rows: y-
    columns: x+
    shape: [512, 512]
    bad: [{rows: [254, 256]}, {columns: [254, 256]}]
  maxipix:
    pixel_um: 55
    rows: y-
    columns: x+
    shape: [516, 516]
    bad: [{rows: [255, 260]}, {columns: [255, 260]}]
