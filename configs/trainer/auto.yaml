# Arguments of the Lightning Trainer. Add others with a plus: +trainer.gradient_clip_val=1
accelerator: auto
devices: 1 # ranks on each node; for GPUs also a list of them, or auto for all
num_nodes: 1
strategy: auto # DDP, if there is more than one rank
precision: null # null is mixed for a network on a GPU, and otherwise 32-true
max_epochs: null # of the main stage, in place of the experiment's own number
check_val_every_n_epoch: null # null is five times in a stage, or every epoch if a callback monitors it
