"""Beamline files to headers and frames, with a module for each format. No physics."""
