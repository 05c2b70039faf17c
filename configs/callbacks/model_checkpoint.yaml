# Lightning's own checkpoints of the main stage. Restarts and model.ckpt do not need them.
model_checkpoint:
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  dirpath: ${output}/checkpoints
  monitor: val_loss
  save_top_k: 1
