"""report.html, made from the other files in a run folder."""

import csv
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from artasr.evaluation.error_rates import (
    ErrorCounts,
    aligned_pairs,
    counts_by_utterance,
    rate_interval,
    total_counts,
)
from artasr.report import plots
from artasr.report.pages import write_page

_MOST_CONFUSIONS, _MOST_UTTERANCES, _MOST_LINES = 12, 15, 200
_FEWEST_FOR_INTERVAL = 5  # utterances
# By their keys in analyses.json or metrics.json.
_PICTURES: dict[str, tuple[Callable[..., None], str, str]] = {
    "map": (
        plots.continuity_map,
        "The continuity map",
        "The means of the codes (grey) and of any phones, on the two main axes.",
    ),
    "path_example": (
        plots.paths,
        "Paths",
        "One test utterance. Measured tracks and the paths beside them are in millimetres about their means.",
    ),
    "synthesis_example": (
        plots.paths,
        "Predicted articulators",
        "One test utterance. The reference is the measured track, or else a path found from audio.",
    ),
    "tier_example": (
        plots.tiers,
        "Feature tiers",
        "One test utterance, from audio alone, under the aligned phones of its transcript.",
    ),
    "drift": (plots.drift, "The bands' drift", "In alignments of the test set."),
    "environments": (plots.environments, "Environments", "Where each test speaker's utterances fall."),
    "errors_by_depth": (
        plots.errors_by_depth,
        "Error against list depth",
        "The oracle takes the best hypothesis in each list.",
    ),
}


def write_report(folder: Path) -> None:
    metrics, analyses = (json.loads(_text(folder / name)) for name in ("metrics.json", "analyses.json"))
    said, found = _sentences(folder / "test.ref.trn"), _sentences(folder / "test.hyp.trn")
    counts = dict(zip(said, counts_by_utterance(said.values(), found.values()), strict=True))
    pairs = {name: aligned_pairs(said[name], found[name]) for name in said if counts[name].errors}
    worst = sorted(pairs, key=lambda name: (-counts[name].errors, -counts[name].rate))[:_MOST_UTTERANCES]
    mistakes = Counter(pair for own in pairs.values() for pair in own if pair[0] != pair[1]).most_common()
    sources, curves = metrics | analyses, _curves(folder / "logs")
    write_page(
        folder / "report.html",
        "report.html",
        title=folder.absolute().name,
        metrics=metrics,
        unit="words" if "wer" in metrics else "phones",
        scores=list(_scores(metrics)),
        curves=plots.picture(plots.training_curves, curves) if curves else None,
        pictures=[
            (*words, plots.picture(draw, sources[key]))
            for key, (draw, *words) in _PICTURES.items()
            if sources.get(key)
        ],
        speakers=_by_speaker(counts, analyses["speakers"]),
        substitutions=[one for one in mistakes if all(one[0])][:_MOST_CONFUSIONS],
        deletions=[one for one in mistakes if not one[0][1]][:_MOST_CONFUSIONS],
        insertions=[one for one in mistakes if not one[0][0]][:_MOST_CONFUSIONS],
        worst=[(name, counts[name], pairs[name]) for name in worst],
        skipped=_text(folder / "logs" / "skipped.txt").splitlines(),
        unknown=analyses.get("unknown_words", []),
        most_lines=_MOST_LINES,
        config=_text(folder / "config.yaml"),
    )


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8") if path.is_file() else ""


def _sentences(path: Path) -> dict[str, list[str]]:
    return {name[1:-1]: words for *words, name in map(str.split, _text(path).splitlines())}


def _scores(metrics: dict[str, Any]) -> Iterator[tuple[str, str, list[float] | None]]:
    """Each one's name, value and any interval."""
    intervals = metrics.get("intervals", {})
    parts = {
        "": "",
        "first_pass": " of the first pass",
        "oracle": " of the best in each list",
        "development": " in development",
    }
    for part, remark in parts.items():
        for rate, name in (("wer", "Word error"), ("per", "Phone error")):
            if rate in (own := metrics.get(part, {}) if part else metrics):
                yield name + remark, f"{own[rate]:.2f}%", intervals.get(f"{part}.{rate}".lstrip("."))
    for tier in ("phones", "words"):
        if own := metrics.get("boundaries", {}).get(tier):
            yield f"Mean boundary error of {tier}", f"{own['mean_ms']:.1f} ms", None
            yield f"Boundaries of {tier} within 20 ms", f"{own['within_20_ms']:.1f}%", None
    for tier, own in metrics.get("tiers", {}).items():
        yield f"Accuracy on the tier {tier}", f"{own['accuracy']:.2f}%", own["accuracy_interval"]
    for speaker, own in metrics.get("articulators", {}).items():
        yield f"Correlation with the measured tracks of {speaker or 'all'}", f"{own['paths']:.3f}", None
    for key, name in (
        ("leave_out", "Leave-out log likelihood a frame"),
        ("confidence_nce", "Confidences' NCE"),
    ):
        if key in metrics:
            yield name, f"{metrics[key]:.3f}", None


def _by_speaker(
    counts: dict[str, ErrorCounts], speakers: dict[str, str]
) -> list[tuple[str, int, ErrorCounts, Any]]:
    """Each one's name, utterances, errors and interval, worst first."""
    groups = defaultdict(list)
    for name, own in counts.items():
        groups[speakers.get(name) or "all"].append(own)
    rows = [
        (
            speaker,
            len(own),
            total_counts(own),
            rate_interval(own) if len(own) >= _FEWEST_FOR_INTERVAL else None,
        )
        for speaker, own in groups.items()
    ]
    return sorted(rows, key=lambda row: -row[2].rate)


def _curves(logs: Path) -> dict[str, list[float]]:
    """Each stage's objective by pass, in the order in which they ran."""
    curves = {}
    for path in sorted(logs.rglob("metrics.csv"), key=lambda one: one.stat().st_mtime_ns):
        name = "/".join(dict.fromkeys(part for part in path.parent.relative_to(logs).parts if part != "logs"))
        rows = csv.DictReader(_text(path).splitlines())
        if values := [float(row["log_likelihood"]) for row in rows if row.get("log_likelihood")]:
            curves[name] = values
    return curves
