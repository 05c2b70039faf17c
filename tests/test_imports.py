import subprocess
import sys

PROGRAM = """
import builtins, sys, torch
from artasr.imports import without_scipy_signal, without_torch_compiler

usual = builtins.__import__, torch.compiler.disable
with without_scipy_signal(), without_torch_compiler():
    from lightning.pytorch.utilities.compile import OptimizedModule
assert usual == (builtins.__import__, torch.compiler.disable)
assert not {"torch._dynamo", "scipy.signal"} & set(sys.modules)

model = torch.nn.Linear(1, 1)
assert not isinstance(model, OptimizedModule)
assert isinstance(torch.compile(model, backend="eager"), OptimizedModule)
"""


def test_lightning_is_imported_without_the_compiler_and_still_knows_a_compiled_model():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
