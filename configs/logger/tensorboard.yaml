tensorboard:
  _target_: lightning.pytorch.loggers.TensorBoardLogger
  save_dir: ${output}
  name: tensorboard
  default_hp_metric: false
