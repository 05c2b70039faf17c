"""A device that computes on the CPU, but keeps a GPU's rules: it refuses CPU operands, and counts the host's waits.

Its tensors go by the name "meta", the one other device that every torch knows.
"""

from contextlib import contextmanager, nullcontext
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import (
    TorchDispatchMode,
    _disable_current_modes,
    return_and_correct_aliasing,
)
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE = torch.device("meta")
_INDEXING = ("index", "index_put", "index_put_", "_index_put_impl_")
_WAITING = (
    "_local_scalar_dense",
    "equal",
    "nonzero",
    "masked_select",
    "bincount",
    "_unique2",
    "_linalg_check_errors",
)


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl
    is_meta = False

    def __new__(cls, values):
        layout = values.shape, values.stride(), values.storage_offset()
        tensor = torch.Tensor._make_wrapper_subclass(cls, *layout, dtype=values.dtype, device=DEVICE)
        torch._C._set_conj(tensor, values.is_conj())
        tensor.held = values.conj() if values.is_conj() else values
        return tensor

    @classmethod
    def __torch_dispatch__(cls, function, types, arguments=(), options=None):
        return _run(function, arguments, options or {}, None)

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, force=False):
        if not force:
            raise TypeError("a GPU's tensor has no NumPy array")
        return self.detach().cpu().numpy()

    def __reduce_ex__(self, protocol):
        return self.detach().cpu().__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        return torch.nn.Parameter(self.detach().clone()) if self.requires_grad else self.clone()


def _run(function, arguments, options, backend):
    name, tensors = (
        function.overloadpacket.__name__,
        [one for one in tree_leaves((arguments, options)) if torch.is_tensor(one)],
    )
    here = [isinstance(one, OnDevice) for one in tensors]
    if any(here) and name != "copy_":
        strays = [one for one, is_here in zip(tensors, here, strict=True) if not is_here and one.dim()]
        if name in _INDEXING:
            strays = [one for one in (arguments[0], *arguments[2:3]) if any(one is stray for stray in strays)]
        if strays or (name.endswith("_") and not name.startswith("_foreach") and not here[0]):
            raise RuntimeError(f"{function} was given tensors on two devices")
    stays = options["device"] == DEVICE if options.get("device") else any(here)
    if not (stays or any(here)):
        return function(*arguments, **options)
    plain, settings = tree_map_only(
        OnDevice, lambda one: one.held.conj() if one.is_conj() else one.held, (arguments, options)
    )
    if function.namespace == "artasr":
        plain = (*plain[:8], backend, *plain[9:])
    result = function(*plain, **{**settings, **({"device": "cpu"} if "device" in settings else {})})
    if not stays or (name == "copy_" and not here[0]):
        return result
    if name.startswith("_foreach") and name.endswith("_"):
        return None
    return return_and_correct_aliasing(
        function, arguments, options, tree_map_only(torch.Tensor, OnDevice, result)
    )


class _Rules(TorchDispatchMode):
    def __init__(self, backend):
        super().__init__()
        self.backend, self.waits, self.kernels = backend, 0, 0
        self.float64_cells, self.float64_kernels = 0, 0

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        name, options = function.overloadpacket.__name__, options or {}
        tensors = [one for one in tree_leaves(arguments) if torch.is_tensor(one)]
        places = {one.device for one in tensors if one.dim() or name == "_to_copy"} | {options.get("device")}
        if any(one.device == DEVICE for one in tensors):
            self.kernels += function.namespace == "artasr"
            self.float64_kernels += function.namespace == "artasr" and tensors[0].dtype == torch.float64
            self.float64_cells += sum(one.numel() for one in tensors if one.dtype == torch.float64)
            self.waits += (
                name in _WAITING
                or (name in _INDEXING and any(one.dtype == torch.bool for one in tensors[1:]))
                or (name == "repeat_interleave" and options.get("output_size") is None)
            )
        self.waits += len(places - {None}) > 1  # a copy, either way
        return _run(function, arguments, options, self.backend)


class _Literals(TorchFunctionMode):
    """torch would drop the values of lists and numbers that it puts on "meta"."""

    def __torch_function__(self, function, types, arguments=(), options=None):
        options = dict(options or {})
        if function in (torch.tensor, torch.as_tensor) and options.get("device") == DEVICE:
            if torch.is_tensor(arguments[0]):
                return arguments[0].to(DEVICE, options.get("dtype"))
            return function(*arguments, **{**options, "device": None}).to(DEVICE)
        if function.__name__ in ("__getitem__", "__setitem__") and isinstance(arguments[0], OnDevice):
            tensor, index, *values = arguments
            parts = index if isinstance(index, tuple) else (index,)
            index = tuple(torch.tensor(one) if isinstance(one, list) else one for one in parts)
            arguments = (
                tensor,
                index,
                *(
                    torch.as_tensor(one, dtype=None if torch.is_tensor(one) else tensor.dtype)
                    for one in values
                ),
            )
        return function(*arguments, **options)


@contextmanager
def _interpreting():
    """Give the device Triton's Gaussian kernels, and give the interpreter the values that its tensors hold."""
    from triton.runtime.interpreter import GridExecutor

    launch = GridExecutor.__call__

    def on_held_values(executor, *arguments, **options):
        tensors = [one for one in tree_leaves(arguments) if torch.is_tensor(one)]
        if len({one.device for one in tensors}) > 1:
            raise RuntimeError(f"{executor.fn.__name__} was given tensors on two devices")
        with _disable_current_modes():
            launch(executor, *tree_map_only(OnDevice, lambda one: one.held, arguments), **options)

    with (
        patch.object(GridExecutor, "__call__", on_held_values),
        patch("artasr.kernels.mixtures.backend_name", lambda device: "triton" if device == DEVICE else "cpu"),
    ):
        yield


@contextmanager
def stand_in_gpu(backend="cpu"):
    """Gives the counts of `waits`, and of the calls of our `kernels`, which run on this `backend`.

    It also counts the `float64_kernels` among those, and the `float64_cells` that any operation reads.
    """
    autocast = torch.autocast
    with (
        patch(
            "torch.autocast", lambda kind, **options: autocast("cpu" if kind == "meta" else kind, **options)
        ),
        _interpreting() if backend == "triton" else nullcontext(),
        _Literals(),
        _Rules(backend) as rules,
    ):
        yield rules
