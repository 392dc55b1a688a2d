"""The numbers that the solver's decisions rest on. All were chosen on simulated crystals."""

# A misfit is judged by its `leftover`: see `assess`.
EXPLAINED = 5e-4  # what the voxel model itself may leave
COARSE = 3 * EXPLAINED  # the same on the search's voxels
TOLERATED = 0.01  # up to which error bars have been seen to hold, if the scans check each other
FOUND = 0.02  # of a search that has the crystal, on an instrument that is not yet fitted
FLOOR = 1e-4  # sound fits of one crystal differ by less, and mixtures of its two images leave more
PRIORS_SHARE, DIM_NOISE = 0.15, 0.015  # of the noise's misfit that the priors may add, where that is so large

# Withheld counts.
WITHHELD = 0.1  # their share
GAIN = 0.02  # of their misfit; more freedom gains up to this by taking up the voxel model's own error
SIGMA, SURE_SIGMA = 2, 3  # standard errors from which they are followed, and are said to decide

# Comparing and placing fits.
SAME = 0.95  # the correlation of their waves above which two fits show one crystal
ROOM = 1.2  # the search's envelope over the autocorrelation's ellipsoid, and the factor by which it grows
MOST_ROOM = 2.5  # that growth in all
TOUCHING = 0.03  # the share of the surface at the envelope from which a crystal needs more room
MOST_REPEATS = 3  # of anything that is tried again
