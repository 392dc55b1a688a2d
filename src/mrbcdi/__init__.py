"""Multi-reflection Bragg coherent diffraction imaging."""
