"""From a fit to answers: unwrapping, tensors, dislocations, resolution and error bars. No plots."""
