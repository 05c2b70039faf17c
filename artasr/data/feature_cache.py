"""Features on disk, keyed by each recording and by the front end's settings.

A folder holds one set of settings. Each pack in it holds some recordings' values, then their index as JSON, and then
the length of that. A pack appears only when whole and never changes, so readers need no lock. Writers lock the pack
that they are making, so that ranks and jobs that want the same recordings share the work.
"""

import hashlib
import json
import mmap
import os
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from artasr import progress
from artasr.data.cache import cache_root, writing_cache
from artasr.data.degradation import DegradedCopy
from artasr.data.noise import Noise
from artasr.data.splicing import Omitted, spliced
from artasr.errors import InputError
from artasr.features import FrontEnd
from artasr.features.bandwidth import bandwidth
from artasr.formats.audio import Clip, read_audio
from artasr.formats.cache import trim_cache
from artasr.formats.cache.claims import Claim
from artasr.formats.cache.entries import lock_of, mark_used
from artasr.formats.files import reason, swapped_in
from artasr.formats.locks import Lock
from artasr.runtime import ranks
from artasr.threads import map_in_threads

_VERSION = 5  # raise it when a front end's output changes
_PACK_RECORDINGS = 64
_PACKS_BETWEEN_TRIMS = 100
_MOST_MAPS, _MOST_MAPPED_BYTES = 200, 64 << 20  # each map holds a file open, and the pages read through it


class Entry(NamedTuple):
    pack: Path
    offset: int  # bytes
    frames: int
    bandwidth_hz: float
    rows: int | None = None  # that are stored, if they are not the frames


class FeatureCache:
    """Caches one front end's features. `speed` is the factor of speed perturbation."""

    def __init__(
        self, front_end: FrontEnd, noise: Noise | None, speed: float = 1, degraded: DegradedCopy | None = None
    ) -> None:
        key, self._compute, self._dtype, self._at_frames = front_end.cache_form()
        self._dimensions, self._sample_rate = front_end.dimensions, front_end.sample_rate
        self._harms, self._speed = [harm for harm in (degraded, noise) if harm is not None], speed
        settings = [_VERSION, key, repr(noise), float(speed), *([repr(degraded)] if degraded else [])]
        self._folder = cache_root() / "features" / _digest(settings)
        self._maps: dict[Path, mmap.mmap] = {}
        self._bytes_read, self._claim = 0, Claim()

    def __getstate__(self) -> dict[str, Any]:
        # A DataLoader's worker maps the files for itself. It only reads, so it needs no copy of an encoder.
        return vars(self) | {"_maps": {}, "_compute": None}

    def entries(self, clips: Sequence[Clip], omitted: Sequence[Omitted] = ()) -> list[Entry | str]:
        """Return each clip's cache entry, or the reason why it has none. Missing features are computed.

        `omitted` gives, for each clip, the stretches to splice out.
        """
        sources = list(zip(clips, omitted or [()] * len(clips), strict=True))
        keys = [_key(*source) for source in sources]
        wanted = dict(zip(keys, sources, strict=True))
        cached, missing = self._claimed(wanted)
        # A rank makes its own share first, then what no other has begun, and last waits for the rest.
        turns = [*missing[ranks.rank() :: ranks.size()], *missing[::-1]] if ranks.size() > 1 else missing

        # Each lock is kept from try to try, so that the leases of a killed job all expire in one wait.
        locks: dict[Path, Lock] = {}

        def make(timeout: float, run: Sequence[str]) -> None:
            if run[0] not in cached:
                cached.update(made := self._pack({key: wanted[key] for key in run}, locks, timeout))
                bar.update(len(made))

        with progress.own_work(), progress.progress_bar("features", sum(map(len, missing))) as bar:
            for some in ranks.in_runs(turns, _PACKS_BETWEEN_TRIMS):
                list(map_in_threads(partial(make, 0), some))
                trim_cache()
            for run in missing:
                make(-1, run)
        return [cached[key] for key in keys if key in cached]

    def _claimed(self, wanted: Collection[str]) -> tuple[dict[str, Entry | str], list[Sequence[str]]]:
        """Give the entries that are cached, and the other keys pack by pack. None of those packs will be removed."""
        while True:
            cached, packs = dict[str, Entry | str](), []
            for pack in sorted(self._folder.glob("*.pack")):
                if found := {key: entry for key, entry in _read_index(pack).items() if key in wanted}:
                    cached |= found
                    packs.append(pack)
            missing = ranks.in_runs([key for key in wanted if key not in cached], _PACK_RECORDINGS)
            self._claim.add([*packs, *map(self._pack_of, missing)])
            if all(map(Path.exists, packs)):  # or one went just before the claim
                for pack in packs:
                    mark_used(pack)
                return cached, missing

    def _pack_of(self, keys: Iterable[str]) -> Path:
        return self._folder / f"{_digest(list(keys))}.pack"

    def frames(self, entry: Entry) -> np.ndarray:
        """Return the entry's (frames, dimensions) features, which may be a read-only view of its file."""
        if self._bytes_read > _MOST_MAPPED_BYTES or len(self._maps) > _MOST_MAPS:
            self._maps, self._bytes_read = {}, 0
        if (mapped := self._maps.get(entry.pack)) is None:
            try:
                with entry.pack.open("rb") as file:
                    mapped = self._maps[entry.pack] = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"{entry.pack}: these cached features are gone ({reason(error)}); run the same command again"
                ) from error
        count = entry.rows or entry.frames
        rows = np.frombuffer(mapped, self._dtype, count * self._dimensions, entry.offset).reshape(count, -1)
        self._bytes_read += rows.nbytes
        if self._at_frames is None:
            return rows.astype(np.float32, copy=False)
        # torch widens float16 several times as fast as NumPy.
        return self._at_frames(torch.from_numpy(rows.copy()).float(), entry.frames).numpy()

    def _pack(
        self, clips: dict[str, tuple[Clip, Omitted]], locks: dict[Path, Lock], timeout: float
    ) -> dict[str, Entry | str]:
        """Make the clips' pack and return its index, or {} if another process still holds it after `timeout`."""
        pack = self._pack_of(clips)
        with writing_cache(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            if pack not in locks:
                locks[pack] = Lock(lock_of(pack))
            if not locks[pack].take(timeout):
                return {}
            try:
                if not _read_index(pack):
                    with swapped_in(pack) as scratch:
                        self._write(scratch, clips)
            finally:
                locks.pop(pack).release()
        return _read_index(pack)

    def _write(self, path: Path, clips: dict[str, tuple[Clip, Omitted]]) -> None:
        index: dict[str, Any] = {}
        with path.open("wb") as file:
            for key, source in clips.items():
                try:
                    rows, frames, highest_hz = self._features(*source)
                except InputError as error:
                    index[key] = str(error)
                else:
                    index[key] = [file.tell(), frames, highest_hz] + [len(rows)] * (len(rows) != frames)
                    file.write(rows.data)
            file.write((text := json.dumps(index).encode()) + len(text).to_bytes(8, "little"))
            file.flush()
            os.fsync(file.fileno())

    @torch.inference_mode()
    def _features(self, clip: Clip, omitted: Omitted) -> tuple[np.ndarray, int, float]:
        waveform, rate = read_audio(*clip)
        waveform = spliced(waveform, rate, omitted)
        try:
            for harm in self._harms:
                waveform = harm.added_to(waveform, rate)
            rows, frames = self._compute(waveform, round(rate * self._speed))
        except InputError as error:
            raise InputError(f"{clip}: {error}") from None
        highest_hz = min(bandwidth(waveform, rate), self._sample_rate / 2)
        return rows.float().contiguous().cpu().numpy().astype(self._dtype, copy=False), frames, highest_hz


def _read_index(pack: Path) -> dict[str, Entry | str]:
    """Return a pack's index, or {} if the pack is missing or truncated, so that it is made again."""
    try:
        with pack.open("rb") as file:
            file.seek(-8, os.SEEK_END)
            length = int.from_bytes(file.read(8), "little")
            file.seek(-8 - length, os.SEEK_END)
            index = json.loads(file.read(length))
        return {
            key: fields if isinstance(fields, str) else Entry(pack, *fields) for key, fields in index.items()
        }
    except (OSError, ValueError, OverflowError, AttributeError):
        return {}


def _key(clip: Clip, omitted: Omitted) -> str:
    try:
        status = clip.path.stat()
    except OSError:
        return _digest([str(clip.path)])
    return _digest(
        [
            str(clip.path.absolute()),
            status.st_size,
            status.st_mtime_ns,
            status.st_ctime_ns,
            *clip[1:],
            *omitted,
        ]
    )


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:24]
