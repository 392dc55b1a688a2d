"""From a beamline's raw files to an experiment: readers, corrections, cropping and orientation."""
