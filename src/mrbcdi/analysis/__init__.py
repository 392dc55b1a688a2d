"""From a reconstruction to a paper's results: facets, stress, series, and the next scan to take."""
