# Needs the package's `slurm` extra, and a working folder and environment that all nodes share.
executor: slurm
jobs: 100
# A job that was cancelled or ran out of time or memory is sent again with more of both, and carries on.
retries: 2
latency-wait: 60
# sacct, the plugin's first choice, hangs on clusters that keep no accounts.
slurm-status-command: squeue
