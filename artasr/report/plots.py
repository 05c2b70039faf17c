"""The report's pictures, each as SVG."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from artasr.graphs.lexicon import SILENCE
from artasr.report.pages import data_url

_WIDTH = 9  # inches
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # the browser has the fonts for any script
    "svg.hashsalt": "artasr",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}
_MOST_BARS = 40


def picture(draw: Callable[[Figure, Any], None], data: Any) -> str:
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support|constrained_layout")
        figure = Figure((_WIDTH, 3), layout="constrained")
        draw(figure, data)
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return data_url("image/svg+xml", buffer.getvalue())


def training_curves(figure: Figure, stages: Mapping[str, Sequence[float]]) -> None:
    columns = min(len(stages), 4)
    rows = -(-len(stages) // columns)
    figure.set_figheight(2.1 * rows)
    figure.set_layout_engine("none")  # it is slow with many panels
    margins: dict[str, Any] = {"left": 0.07, "right": 0.99, "bottom": 0.22 / rows, "top": 1 - 0.13 / rows}
    grid = figure.add_gridspec(rows, columns, wspace=0.45, hspace=0.6, **margins)
    for place, (name, values) in enumerate(stages.items()):
        axes = figure.add_subplot(grid[place], title=name, xlabel="pass")
        axes.plot(range(1, len(values) + 1), values, marker=".", markersize=4)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(4))


def continuity_map(figure: Figure, places: Mapping[str, Any]) -> None:
    figure.set_figheight(5.5)
    axes = figure.add_subplot(xlabel="first axis", ylabel="second axis")
    codes = np.array(places["codes"], float)
    axes.scatter(codes[:, 0], codes[:, 1], s=8, color="0.7")
    for phone, point in places["phones"].items():
        axes.update_datalim([point])
        axes.text(point[0], point[1], phone, color="C0", weight="bold", ha="center", va="center")
    axes.autoscale_view()


def paths(figure: Figure, example: Mapping[str, Any]) -> None:
    channels = example["channels"]
    figure.set_figheight(0.8 + 0.85 * len(channels))
    rows = figure.subplots(len(channels), sharex=True, squeeze=False)[:, 0]
    for axes, (name, lines) in zip(rows, channels.items(), strict=True):
        for (label, values), colour in zip(lines.items(), ("C0", "0.2"), strict=False):
            times = (np.arange(len(values)) + 0.5) * example["frame_seconds"]
            axes.plot(times, np.array(values, float), label=label, color=colour, linewidth=1.2)
        axes.set_ylabel(name, rotation=0, ha="right", va="center")
    rows[-1].set_xlabel("seconds")
    figure.legend(*rows[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)


def tiers(figure: Figure, example: Mapping[str, Any]) -> None:
    own = example["tiers"]
    figure.set_figheight(0.6 + 0.62 * len(own))
    axes = figure.add_subplot(xlabel="seconds")
    for row, intervals in enumerate(own.values()):
        spoken = [one for one in intervals if one[2] != SILENCE]
        labels = sorted({label for _, _, label in spoken})
        colours = [mpl.colormaps["Set3"](labels.index(label) % 12) for _, _, label in spoken]
        axes.broken_barh(
            [(start, end - start) for start, end, _ in spoken], (row - 0.47, 0.94), color=colours, ec="white"
        )
        for start, end, label in spoken:
            is_narrow = (end - start) / intervals[-1][1] < 0.008 * len(label)
            axes.text(
                (start + end) / 2, row, label, size=6.5, ha="center", va="center", rotation=90 * is_narrow
            )
    axes.set_yticks(range(len(own)), list(own))
    axes.set_ylim(len(own) - 0.5, -0.5)


def drift(figure: Figure, bands: Mapping[str, Mapping[str, float]]) -> None:
    axes = figure.add_subplot(xlabel="states ahead of band 1", ylabel="% of speech frames")
    width = 0.8 / len(bands)
    for place, (name, shares) in enumerate(bands.items()):
        axes.bar(
            [int(lead) - 0.4 + (place + 0.5) * width for lead in shares],
            list(shares.values()),
            width,
            label=name,
        )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend()


def environments(figure: Figure, counts: Mapping[str, Mapping[str, Sequence[float]]]) -> None:
    groups = {name or "all": own for name, own in list(counts["by_speaker"].items())[:_MOST_BARS]}
    groups |= {f"all {gender}": own for gender, own in counts["by_gender"].items()}
    shares = np.array([np.array(own) * 100 / sum(own) for own in groups.values()])
    axes = figure.add_subplot(ylabel="% of utterances")
    for number, own in enumerate(shares.T):
        axes.bar(range(len(groups)), own, bottom=shares[:, :number].sum(1), label=f"environment {number + 1}")
    axes.set_xticks(range(len(groups)), list(groups), rotation=90 * (len(groups) > 12))
    figure.legend(loc="outside upper right", ncols=min(shares.shape[1], 6))


def errors_by_depth(figure: Figure, rates: Mapping[str, Mapping[str, Sequence[float]]]) -> None:
    for place, (rate, curves) in enumerate(rates.items(), 1):
        unit = "word" if rate == "wer" else "phone"
        axes = figure.add_subplot(1, len(rates), place, xlabel="depth of the list", ylabel=f"{unit} error, %")
        for name, values in curves.items():
            axes.plot(range(1, len(values) + 1), values, label=name.replace("_", " "))
        axes.set_ylim(0)
    figure.axes[0].legend()
