"""Small random models of each pretrained family, saved as their libraries save them."""

import torch
import torchaudio
import transformers

from artasr.data.cache import cached_folder

WIDTH, DEPTH = 16, 3
_CONVOLUTIONAL = {
    "hidden_size": WIDTH,
    "num_hidden_layers": DEPTH,
    "num_attention_heads": 2,
    "intermediate_size": 24,
    "conv_dim": [8] * 7,
    "num_conv_pos_embeddings": 8,
    "num_conv_pos_embedding_groups": 2,
}
_PRE_NORM = {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}
_WHISPER = {
    "d_model": WIDTH,
    "encoder_layers": DEPTH,
    "decoder_layers": 1,
    "max_source_positions": 100,  # 2 s
    **dict.fromkeys(("encoder_attention_heads", "decoder_attention_heads"), 2),
    **dict.fromkeys(("encoder_ffn_dim", "decoder_ffn_dim"), 24),
}
MODELS = {
    "wav2vec2": ("Wav2Vec2ForCTC", _CONVOLUTIONAL),
    "wav2vec2-large": ("Wav2Vec2ForPreTraining", _CONVOLUTIONAL | _PRE_NORM),
    "hubert": ("HubertModel", _CONVOLUTIONAL),
    "hubert-large": ("HubertForCTC", _CONVOLUTIONAL | _PRE_NORM),
    "wavlm": ("WavLMModel", _CONVOLUTIONAL),
    "wavlm-large": ("WavLMModel", _CONVOLUTIONAL | _PRE_NORM),
    "whisper": ("WhisperForConditionalGeneration", _WHISPER),
    "whisper-large": ("WhisperModel", _WHISPER | {"num_mel_bins": 128}),
}
PIPELINES = ["SMALL_HUBERT", "SMALL_HUBERT_LARGE", "SMALL_WAVLM", "SMALL_WAVLM_LARGE"]


def stirred(model):
    """New layer norms are all alike, so a test could not tell if one were misplaced."""
    with torch.no_grad():
        for weights in model.parameters():
            weights.add_(0.1 * torch.randn_like(weights))
    return model


def saved_model(name):
    """The folder of one of `MODELS`, which no test may change."""

    def save(folder):
        kind, settings = getattr(transformers, MODELS[name][0]), MODELS[name][1]
        with torch.random.fork_rng([]):
            torch.manual_seed(0)
            stirred(kind(kind.config_class(**settings))).save_pretrained(folder)
        if name.startswith("whisper"):
            extractor = transformers.WhisperFeatureExtractor(settings.get("num_mel_bins", 80), chunk_length=2)
        else:
            extractor = transformers.Wav2Vec2FeatureExtractor(do_normalize=name != "hubert")
        extractor.save_pretrained(folder)

    return str(cached_folder(f"small-{name}", save))


def install_pipeline(name, home, monkeypatch):
    """Add one of `PIPELINES` to torchaudio's, with its weights where a download would have left them."""
    is_large, is_wavlm = "LARGE" in name, "WAVLM" in name
    arguments = {
        "extractor_mode": "layer_norm" if is_large else "group_norm",
        "extractor_conv_layer_config": [(8, 10, 5), *[(8, 3, 2)] * 4, *[(8, 2, 2)] * 2],
        "extractor_conv_bias": is_large,
        "encoder_embed_dim": WIDTH,
        "encoder_pos_conv_kernel": 8,
        "encoder_pos_conv_groups": 2,
        "encoder_num_layers": DEPTH,
        "encoder_num_heads": 4,
        "encoder_ff_interm_features": 24,
        "encoder_layer_norm_first": is_large,
        "aux_num_out": None,
        **{f"encoder_{part}dropout": 0.1 for part in ("", "projection_", "attention_", "ff_interm_")},
        "encoder_layer_drop": 0.1,
        **({"encoder_num_buckets": 12, "encoder_max_distance": 20} if is_wavlm else {}),
    }
    factory = torchaudio.models.wavlm_model if is_wavlm else torchaudio.models.wav2vec2_model
    (folder := home / "hub/checkpoints").mkdir(parents=True)
    torch.save(stirred(factory(**arguments)).state_dict(), folder / "small.pth")
    bundle = torchaudio.pipelines.Wav2Vec2Bundle(
        "small.pth", arguments, 16_000, is_large, "WavLM" if is_wavlm else "Wav2Vec2"
    )
    monkeypatch.setenv("TORCH_HOME", str(home))
    monkeypatch.setattr(torchaudio.pipelines, name, bundle, raising=False)
    return bundle
