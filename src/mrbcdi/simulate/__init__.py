"""Continuous test crystals and their diffraction, computed without the solver's operator."""
