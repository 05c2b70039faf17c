"""Which of an encoder's weights get which learning rate and optimiser."""

from typing import Any

from torch import nn

from artasr.models import PretrainedEncoder

_FINE_TUNING_RATE = 3e-5


def pretrained_part(encoder: nn.Module) -> nn.Module:
    """Give the part that `neural.encoder_learning_rate` applies to: all of the encoder, unless it has a new head."""
    if pretrained := [part for part in encoder.modules() if isinstance(part, PretrainedEncoder)]:
        return nn.ModuleList(part.backbone for part in pretrained if part.backbone is not None)
    return encoder


def encoder_groups(encoder: nn.Module, rate: float | None, orthogonal: bool) -> list[dict[str, Any]]:
    """Give the encoder's parameter groups for `Muon`. One with no "lr" has the optimiser's own rate."""
    if (pretrained := pretrained_part(encoder)) is encoder:
        own_rate = {} if rate is None else {"lr": rate}
        return [{"params": list(encoder.parameters()), "orthogonal": orthogonal, **own_rate}]
    known = set(pretrained.parameters())
    return [
        {
            "params": [weights for weights in encoder.parameters() if weights not in known],
            "orthogonal": orthogonal,
        },
        # These weights were trained by Adam, so they go on with AdamW.
        {"params": list(pretrained.parameters()), "lr": _FINE_TUNING_RATE if rate is None else rate},
    ]
