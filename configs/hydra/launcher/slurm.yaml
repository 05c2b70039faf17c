# A task for each rank. A job that is preempted or runs out of time saves, is requeued, and resumes.
defaults:
  - submitit_slurm
  - _self_

name: artasr
nodes: ${trainer.num_nodes}
tasks_per_node: ${trainer.devices}
gpus_per_node: ${trainer.devices} # null for CPU ranks
cpus_per_task: 8
mem_gb: 64
timeout_min: 720
signal_delay_s: 180 # before the time is up, to finish a step and save
max_num_timeout: 100
additional_parameters:
  requeue: true
