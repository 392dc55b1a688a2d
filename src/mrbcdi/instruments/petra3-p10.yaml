# PETRA III, P10: the six-circle diffractometer. At chi = 90 the phi axis is vertical, and is the sample's y.
sample_circles:
  - {motor: mu, axis: y+, default: 0}
  - {motor: om, axis: x-}
  - {motor: chi, axis: z+, zero: 90}
  - {motor: phi, axis: y-}
detector_circles:
  - {motor: gam, axis: y+}
  - {motor: del, axis: x-}
disputed: [columns]
energy_motors: [fmbenergy]
distance_motors: [_distance]
monitors: [ipetra, curpetra]
bursts: true
detectors:
  e4m:
    pixel_um: 75
    rows: y-
    columns: x-
    shape: [2167, 2070]
    bad:
      - {rows: [0, 0]}
      - {rows: [513, 551]}
      - {rows: [1064, 1102]}
      - {rows: [1615, 1653]}
      - {rows: [2166, 2166]}
      - {columns: [0, 0]}
      - {columns: [1029, 1040]}
      - {columns: [2069, 2069]}
  e500: {pixel_um: 75, rows: y-, columns: x-, shape: [514, 1030]}
  e2500: {pixel_um: 75, rows: y-, columns: x-, shape: [512, 1028]}
