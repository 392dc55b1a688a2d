# PETRA III, P10: the six-circle diffractometer. At chi = 90 the phi axis is vertical.
sample_circles:
  - {motor: mu, axis: y+, default: 0}
  - {motor: om, axis: x-}
  - {motor: chi, axis: z+}
  - {motor: phi, axis: x-}
detector_circles:
  - {motor: gam, axis: y+}
  - {motor: del, axis: x-}
disputed: [columns]
energy_motors: [fmbenergy]
distance_motors: [_distance]
monitors: [ipetra, curpetra]
detectors:
  e4m:
    pixel_um: 75
    rows: y-
    columns: x-
    shape: [2167, 2070]
    bad:
      - {rows: [514, 550]}
      - {rows: [1065, 1101]}
      - {rows: [1616, 1652]}
      - {columns: [1030, 1039]}
  e500: {pixel_um: 75, rows: y-, columns: x-, shape: [514, 1030]}
  e2500: {pixel_um: 75, rows: y-, columns: x-, shape: [512, 1028]}
