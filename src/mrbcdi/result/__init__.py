"""From a fit to the crystal: unwrapping, tensors, dislocations and exports. No plots."""
