"""Linear operators, the misfit and the priors. No files, no plots."""
