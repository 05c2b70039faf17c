"""Whether the libraries are of the versions that artasr asks for, and load."""

import platform
import socket
from collections.abc import Iterator
from importlib import import_module, metadata

from packaging.requirements import Requirement

from artasr.doctor.findings import Finding, summary

_TOPIC = "versions"
_LOADED = ("numpy", "scipy", "torch", "torchaudio", "lightning", "numba", "soundfile", "av")
_FIXES = {
    "torchaudio": "install torch and torchaudio from the same source, such as both from PyPI or both CPU-only",
    "soundfile": "install the system's libsndfile, or reinstall soundfile",
}


def check_versions() -> Iterator[Finding]:
    system = f"Python {platform.python_version()} on {platform.platform(terse=True)}, {platform.machine()}"
    yield Finding(
        _TOPIC, f"artasr {_installed('artasr') or '(not installed)'}, {system}, host {socket.gethostname()}"
    )
    yield Finding(
        _TOPIC, ", ".join(f"{name} {_installed(name) or 'missing'}" for name in (*_LOADED, "triton"))
    )
    for wanted in map(Requirement, (_installed("artasr") and metadata.requires("artasr")) or ()):
        if wanted.marker is None or wanted.marker.evaluate({"extra": ""}):
            found = _installed(wanted.name)
            if found is None or not wanted.specifier.contains(found, prereleases=True):
                text = f"{wanted.name} is {found or 'missing'}, and artasr needs {wanted}"
                yield Finding(_TOPIC, text, "fault", f'run pip install "{wanted}"')
    for name in _LOADED:
        try:
            import_module(name)
        except Exception as error:  # a library that was built for another raises any kind
            fix = _FIXES.get(name, f"run pip check, and reinstall {name}")
            text = f"{name} does not load ({summary(error)})"
            if name == "torchaudio":
                yield Finding(
                    _TOPIC, f"{text}; only its encoders and features.notch_hz need it", "warning", fix
                )
            else:
                yield Finding(_TOPIC, text, "fault", fix)


def _installed(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None
