"""Modules whose size is settled by training."""

from typing import Any

from torch import Tensor, nn


class Resizable(nn.Module):
    """Loading a state takes over the number of rows of each of the module's own tensors."""

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        for name, own in [*self.named_parameters(recurse=False), *self.named_buffers(recurse=False)]:
            if (
                (saved := state_dict.get(prefix + name)) is not None
                and own.dim() > 0
                and len(saved) != len(own)
            ):
                own.data = own.new_zeros(len(saved), *own.shape[1:])
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
