"""What the Snakemake workflow needs beyond the science: jobs, reruns, locks and resources."""
