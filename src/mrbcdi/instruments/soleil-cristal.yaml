# SOLEIL, CRISTAL. Its counters have numbers in place of names, so no monitor is assumed.
sample_circles:
  - {motor: mg_omega, axis: x-, aliases: [mgomega, omega]}
  - {motor: mg_phi, axis: y+, aliases: [mgphi, phi], default: 0}
detector_circles:
  - {motor: gamma, axis: y+, default: 0}
  - {motor: delta, axis: x-}
energy_motors: [energy]
hdf5:
  readings:
    - scan_data/{name}
    - scan_data/*{name}/position
    - scan_data/*/{name}
    - CRISTAL/*-ex-{name}/position
    - CRISTAL/Diffractometer/*-dif-{name}/position
    - CRISTAL/Monochromator/{name}
  scanned: [scan_data/actuator_1_*]
  frames: [scan_data/*]
  mask: []
  command: [scan_config/name]
detectors:
  maxipix:
    pixel_um: 55
    rows: y-
    columns: x+
    shape: [516, 516]
    bad: [{rows: [255, 260]}, {columns: [255, 260]}]
