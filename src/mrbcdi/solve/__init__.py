"""Plans, one epoch, changes of resolution and the search over starts.

A constant marked "tuned" was chosen on simulated crystals, mainly seeds 100 to 115 of
benchmarks/convergence.py. Run that on other seeds after changing one.
"""
