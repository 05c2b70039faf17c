"""Modules whose size is settled by training."""

from typing import Any

from torch import Tensor, nn


class Resizable(nn.Module):
    """A module whose parameters and buffers take their number of rows from the state dict that it loads."""

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        for name, tensor in [*self.named_parameters(recurse=False), *self.named_buffers(recurse=False)]:
            if (
                (saved := state_dict.get(prefix + name)) is not None
                and tensor.dim() > 0
                and len(saved) != len(tensor)
            ):
                tensor.data = tensor.new_zeros(len(saved), *tensor.shape[1:])
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
