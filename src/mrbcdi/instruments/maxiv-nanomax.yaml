# MAX IV, NanoMAX. Which channel of alba2 sees the beam varies, so no monitor is assumed.
sample_circles:
  - {motor: gontheta, axis: x-}
  - {motor: gonphi, axis: y-}
detector_circles:
  - {motor: gamma, axis: y-}
  - {motor: delta, axis: x-}
energy_motors: [panda1/Energy.Value, panda1/energy/Energy.Value, energy]  # energyflyscan records in panda1
distance_motors: [radius]
bursts: true
hdf5:
  readings: ["measurement/{name}", "snapshot/{name}", "snapshots/pre_scan/{name}", "snapshots/post_scan/{name}"]
  frames: ["measurement/{detector}/frames", "measurement/{detector}/data"]
  mask: []
  command: [description]
detectors:
  merlin:
    pixel_um: 55
    rows: y-
    columns: x+
    disputed: [rows]  # some of the beamline's scripts count them from the bottom
    shape: [515, 515]
    bad: [{rows: [255, 259]}, {columns: [255, 259]}]
  eiger500k: &eiger {pixel_um: 75, rows: y-, columns: x-}
  eiger1m: *eiger
  eiger4m: *eiger
