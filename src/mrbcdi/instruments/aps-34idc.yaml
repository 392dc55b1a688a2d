# Advanced Photon Source, 34-ID-C. Chi is the motor's own reading: at 90 the phi axis is horizontal.
sample_circles:
  - {motor: Theta, axis: y+, aliases: [th]}
  - {motor: Chi, axis: z-, aliases: [chi]}
  - {motor: Phi, axis: y+, aliases: [phi]}
detector_circles:
  - {motor: Delta, axis: y+, aliases: [del]}
  - {motor: Gamma, axis: x-, aliases: [gam]}
energy_motors: [Energy, en]
distance_motors: [camdist, cam]
monitors: [Monitor]
exposures: [Seconds]
position_motors: {Piezo_X: 1, Piezo_Y: 1, Piezo_Z: 1, Sample_X: 1000, Sample_Y: 1000}
spec_detector_line: UIMDET
spec_region_line: UIMR5
detectors:
  34idcTIM1: {pixel_um: 55, rows: y-, columns: x+, shape: [256, 256]}
  34idcTIM2:
    pixel_um: 55
    rows: y-
    columns: x+
    shape: [512, 512]
    row_seams: [[256, 5]]
    column_seams: [[256, 4]]
    bad:
      - {rows: [0, 254], columns: [255, 256]}
