# Diamond Light Source, I16: the kappa diffractometer. Kappa's axis lies 50 degrees from theta's.
sample_circles:
  - {motor: kmu, axis: y+, aliases: [sample/transformations/mu]}
  - {motor: kth, axis: x-, aliases: [sample/transformations/theta]}
  - {motor: kap, axis: [-0.64278761, 0, -0.76604444], aliases: [sample/transformations/kappa]}
  - {motor: kphi, axis: x-, aliases: [sample/transformations/phi]}
detector_circles:
  - {motor: gamma, axis: y+, aliases: [gam]}
  - {motor: delta, axis: x-}
  - {motor: offsetdelta, axis: x+, default: 8.8, zero: 8.8}  # the detectors are described as they hang at that reading
energy_motors: [sample/beam/incident_energy]
monitors: [ic1monitor]
exposures: [count_time]
attenuator: {transmission: [instrument/attenuator/attenuator_transmission]}
calibration:
  row: [instrument/pil3_centre_j/value, before_scan/pil3_centre_j/pil3_centre_j]
  column: [instrument/pil3_centre_i/value, before_scan/pil3_centre_i/pil3_centre_i]
hdf5:
  readings: ["instrument/transformations/{name}", "measurement/{name}", "instrument/{detector}/{name}"]
  frames: ["instrument/{detector}/data"]
  command: [scan_command, title]
detectors:
  pil3_100k:
    pixel_um: 172
    rows: [-0.999995, -0.000027, 0.003062]
    columns: [-0.001833, 0.806349, -0.591437]
    distance_mm: 599.13
    shape: [195, 487]
    saturation: 1000000
