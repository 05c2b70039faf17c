"""Pretrained speech encoders (wav2vec 2.0, HuBERT, WavLM and Whisper), and the front ends made of them."""
