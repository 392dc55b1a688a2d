# European Synchrotron Radiation Facility, ID01: BLISS, or SPEC with EDF frames.
sample_circles:
  - {motor: mu, axis: y-, default: 0}
  - {motor: eta, axis: x-}
  - {motor: phi, axis: y-}
detector_circles:
  - {motor: nu, axis: y-}
  - {motor: delta, axis: x-, aliases: [del]}
disputed: [columns]
energy_motors: [mononrj, nrj, Energy]
monitors: [imon, exp1]
exposures: [acq_time, Seconds]
position_motors: {pix: 1, piy: 1, piz: 1}
calibration:
  row: ["instrument/{detector}/beam_center_y", cen_pix_y]
  column: ["instrument/{detector}/beam_center_x", cen_pix_x]
  distance_m: ["instrument/{detector}/distance", det_distance_CC, det_distance_COM]
spec_value_lines: [UMONO, UDETCALIB]
spec_image_counters: {mpx4inr: mpx1x4, ei2minr: eiger2M, ccd_n: null}
detectors:
  mpx1x4: &maxipix
    pixel_um: 55
    rows: y-
    columns: x+
    shape: [516, 516]
    saturation: 1000000
    bad:
      - {rows: [255, 260]}
      - {columns: [255, 260]}
  mpxgaas: *maxipix
  eiger2M:
    pixel_um: 75
    rows: y-
    columns: x+
    shape: [2164, 1030]
    saturation: 10000000
    bad:
      - {rows: [255, 258]}
      - {rows: [511, 551]}
      - {rows: [804, 808]}
      - {rows: [1061, 1101]}
      - {rows: [1355, 1358]}
      - {rows: [1611, 1651]}
      - {rows: [1905, 1908]}
      - {columns: [255, 258]}
      - {columns: [513, 516]}
      - {columns: [771, 774]}
      - {rows: [0, 256], columns: [72, 79]}
      - {rows: [1248, 1289], columns: [478, 478]}
      - {rows: [1214, 1297], columns: [481, 481]}
      - {rows: [1649, 1909], columns: [620, 627]}
