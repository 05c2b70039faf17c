# Add any by name: +callbacks.timer._target_=lightning.pytorch.callbacks.Timer
