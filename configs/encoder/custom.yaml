# @package model.encoder
# Any torch module. Add its arguments with a plus: +model.encoder.hidden_size=128
_target_: null
