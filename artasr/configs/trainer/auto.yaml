# Arguments of the Lightning Trainer. Add others with a plus: +trainer.gradient_clip_val=1
accelerator: auto
devices: 1
precision: null # null is mixed for a network on a GPU, and otherwise 32-true
