early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: val_loss # or val_wer, or train_loss
  patience: 3
  min_delta: 0.0
