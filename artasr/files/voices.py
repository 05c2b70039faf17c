"""What is known of each person from all their recordings, before any of those is aligned."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from artasr.data.parts import LONGEST_UTTERANCE_SECONDS, lasts_over
from artasr.data.speakers import identify_speakers
from artasr.errors import InputError
from artasr.files.jobs import usable_statistics
from artasr.formats.audio import Clip
from artasr.formats.conversations import UNNAMED
from artasr.progress import progress
from artasr.recogniser import Recogniser
from artasr.recogniser.first_pass import FirstPass
from artasr.recogniser.recording import Speaker
from artasr.recogniser.self_adaptation import adapted_to
from artasr.recogniser.turns import TurnAligner


class Voices:
    """For a model that normalises by speaker or adapts: each person's statistics, from all their recordings."""

    def __init__(
        self, recogniser: Recogniser, look: Callable[[Path], TurnAligner], recordings: Sequence[Path]
    ) -> None:
        self._recogniser, self._known = recogniser, dict[str, Speaker | None]()
        aligners, pools = {}, recogniser.normaliser.pools_speakers or recogniser.model.adapts_itself
        for path in progress(recordings if pools else (), "speakers"):
            with suppress(InputError, OSError, MemoryError):  # reported when its turn comes
                aligners[path] = look(path)
        people = identify_speakers(
            {path: aligner.speakers for path, aligner in aligners.items()},
            {path: f"{path.parent.absolute()}/" for path in aligners},
        )
        self._people: dict[tuple[Path, str], str] = {}
        self._clips: dict[str, list[Clip]] = defaultdict(list)
        self._turns: dict[str, list[tuple[TurnAligner, str]]] = defaultdict(list)
        self._adapted: dict[str, FirstPass] = {}
        for (path, name), person in people.items():
            if clips := _own_clips(aligners[path], name):
                self._people[path, name] = person
                self._clips[person] += clips
                self._turns[person].append((aligners[path], name))

    def of(self, path: Path, names: Sequence[str]) -> tuple[dict[str, Speaker], dict[str, FirstPass]]:
        """Give the statistics of those who are heard in several recordings, and any recogniser adapted to them."""
        people = {name: self._people[path, name] for name in names if (path, name) in self._people}
        for person in set(people.values()) - self._known.keys():
            clips = self._clips[person]  # alone, a clip is better heard without its untyped sound
            self._known[person] = usable_statistics(self._recogniser, clips)[1] if len(clips) > 1 else None
            if len(turns := self._turns.pop(person)) > 1 and self._recogniser.model.adapts_itself:
                samples = (
                    one for aligner, name in turns for one in aligner.samples(name, self._known[person])
                )
                self._adapted[person] = adapted_to(self._recogniser, samples)
        return (
            {name: voice for name, person in people.items() if (voice := self._known[person])},
            {name: self._adapted[person] for name, person in people.items() if person in self._adapted},
        )


def _own_clips(aligner: TurnAligner, speaker: str) -> list[Clip]:
    """A long recording that names nobody has none: it may hold several speakers, and has enough of each."""
    clip = aligner.audio_of(speaker)
    assert isinstance(clip, Clip)
    times = aligner.solo_times(speaker)
    if (speaker == UNNAMED or not times) and lasts_over(clip, LONGEST_UTTERANCE_SECONDS):
        return []
    if times or len(aligner.speakers) > 1:
        return [clip._replace(start=max(start, 0), end=end) for start, end in times]
    return [clip]
