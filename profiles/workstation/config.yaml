# One optimising job to each GPU. The other stages run beside them on the cores.
__use_yte__: true
__definitions__:
  - import psutil
  - from mrbcdi.pipeline.gpus import count_gpus

cores: all
resources:
  gpu: ?count_gpus()
  mem_mb: ?int(0.9 * psutil.virtual_memory().total / 1e6)
