# Sends the simulations to Slurm; the short steps run where Snakemake does. See docs/cluster.md.
executor: slurm
jobs: 100
retries: 2 # each with twice the time and memory
latency-wait: 60
scheduler-subsample: 200 # or every waiting job is weighed again whenever one ends

# A paper's chunk takes 5 to 30 seconds and a submission 20 to start, so sixteen share one.
groups:
  simulate: chunks
group-components:
  chunks: 16
cores: 1
local-cores: 2

# The default, sacct, knows nothing on a cluster that keeps no accounts.
slurm-status-command: squeue

# default-resources:
#   slurm_account: your-account
#   slurm_partition: your-partition
