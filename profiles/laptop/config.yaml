# All cores, and only as many jobs at once as fit in 60% of the memory.
__use_yte__: true
__definitions__:
  - import psutil

cores: all
resources:
  mem_mb: ?int(0.6 * psutil.virtual_memory().total / 1e6)
