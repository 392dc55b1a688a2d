# European Synchrotron Radiation Facility, ID27. The detector faces the direct beam, and only translates.
sample_circles:
  - {motor: nath, axis: y+}
detector_circles: []
detector_slides:
  - {motor: eigx, axis: z+, default: 0}
  - {motor: eigy, axis: x+, default: 0}
  - {motor: eigz, axis: y+, default: 0}
disputed: [nath]
wavelength_motors: [instrument/calibration/wavelength]
detectors:
  eiger:
    pixel_um: 75
    rows: y-
    columns: x-
    shape: [3262, 3108]
    bad:
      - {rows: [0, 0]}
      - {rows: [512, 549]}
      - {rows: [1062, 1099]}
      - {rows: [1612, 1649]}
      - {rows: [2162, 2199]}
      - {rows: [2712, 2749]}
      - {rows: [3261, 3261]}
      - {columns: [0, 0]}
      - {columns: [513, 514]}
      - {columns: [1028, 1039]}
      - {columns: [1553, 1554]}
      - {columns: [2068, 2079]}
      - {columns: [2593, 2594]}
      - {columns: [3107, 3107]}
