# Loaded for every run. Code is tracked by a hash in each rule's params, not by the scripts' dates.
rerun-triggers: [mtime, params, input]
rerun-incomplete: true
scheduler: greedy
# The workflow locks each sample itself, in a way that ends with the run however that ends.
nolock: true
# A sample that fails does not stop the others.
keep-going: true
