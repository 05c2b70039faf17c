"""The commands and their flags."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from artasr.cli import lm_arguments
from artasr.cli.machine_arguments import add_machine_commands

_TRAIN_EXAMPLES = """examples:
  artasr train
  artasr train experiment=hmm data=an4 output=run
  artasr train data=folder data.root=DIR output=run
  artasr train data=folder data.root=DIR data.lexicon=graphemes output=run
  artasr train --multirun model.components=8,16,32 output=sweep
  artasr train data=an4 --cfg          (prints every setting)"""
_ADAPT_EXAMPLES = """examples:
  artasr adapt english DIR --output ours.ckpt
  artasr adapt ipa DIR --lexicon lexicon.txt --output ours.ckpt
  artasr adapt run/model.ckpt DIR adapt.epochs=20 --output ours.ckpt"""


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser, commands = parsers()
    if arguments and arguments[0] in commands:  # only a parser without commands lets flags stand anywhere
        return commands[arguments[0]].parse_intermixed_args(arguments[1:])
    return parser.parse_args(arguments)


def parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The whole command's, and each subcommand's by name."""
    parser = argparse.ArgumentParser(prog="artasr", description="Train and run speech recognisers.")
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        added.set_defaults(module=module, command=name)
        if name not in ("train", "check", "lm", "compare", "doctor", "cache"):
            added.add_argument(
                "checkpoint",
                type=Path,
                metavar="CKPT",
                help="a run's model.ckpt, or a built-in model: english or ipa",
            )
            added.add_argument(
                "--allow",
                action="append",
                default=[],
                metavar="NAME",
                help="an encoder or model from another package that it may import",
            )
        return added

    _add_experiments(command)
    _add_recordings(command)
    _add_compare(command)
    lm_arguments.add_lm_arguments(command("lm", "lm", lm_arguments.SUMMARY, lm_arguments.EXAMPLES))
    add_machine_commands(command, _positive)
    return parser, commands.choices


def _add_experiments(command: Callable[..., argparse.ArgumentParser]) -> None:
    example = "example:\n  artasr check data=folder data.root=DIR"
    check = command("check", "experiments", "list the problems in a corpus, before any training", example)
    train = command("train", "experiments", "train a model on a corpus, and score it", _TRAIN_EXAMPLES)
    train.add_argument("-m", "--multirun", action="store_true", help="sweep over values separated by commas")
    train.add_argument(
        "-c", "--cfg", nargs="?", const="job", choices=["job"], help="print the config and stop"
    )
    example = "example:\n  artasr evaluate run/model.ckpt data=folder data.root=DIR output=scores"
    evaluate = command("evaluate", "experiments", "score a trained model on a corpus", example)
    for one in (check, train, evaluate):
        one.add_argument(
            "--config-dir", type=Path, metavar="DIR", help="a folder with config groups of your own"
        )
        one.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")


def _add_recordings(command: Callable[..., argparse.ArgumentParser]) -> None:
    transcribe = command("transcribe", "recordings", "print the words in recordings")
    transcribe.add_argument(
        "--nbest", type=_positive, metavar="N", help="print N word strings each, with scores"
    )
    transcribe.add_argument(
        "--confidences", action="store_true", help="print the probability of each word too"
    )
    transcribe.add_argument("--lm", type=Path, metavar="FILE", help="an ARPA language model to use")
    align = command("align", "recordings", "write TextGrids for recordings with a transcript beside them")
    align.add_argument("--scores", action="store_true", help="add a tier that says how well each word fits")
    tiers = command("tiers", "recordings", "write TextGrids of the articulatory features in recordings")
    tiers.add_argument(
        "--consistent", action="store_true", help="rule out impossible combinations of features"
    )
    articulate = command("articulate", "recordings", "write the smooth paths of recordings as CSV")
    articulate.add_argument("--raw", action="store_true", help="write the path itself, not articulators")
    view = command("view", "recordings", "write a page that plays a recording and shows what the model finds")
    view.add_argument("paths", nargs=1, type=Path, metavar="AUDIO", help="a recording")
    view.add_argument(
        "--output", type=Path, default=Path(), metavar="PATH", help="an .html file, or a folder for it"
    )
    view.add_argument("--recognise", action="store_true", help="do not align the transcript beside it")
    view.set_defaults(alone=True)
    measure = command(
        "measure", "recordings", "write a table of each phone's times, features, pitch and formants"
    )
    timed = measure.add_mutually_exclusive_group()
    timed.add_argument(
        "--aligned", type=Path, metavar="DIR", help="a folder of alignments to measure, perhaps corrected"
    )
    timed.add_argument(
        "--realign", action="store_true", help="pass over any timed phones beside the recordings"
    )
    measure.add_argument(
        "--formant-ceiling",
        type=_hertz,
        metavar="HZ",
        help="for five formants; by default 5000 or 5500, by the pitch",
    )
    measure.add_argument(
        "--output", type=Path, required=True, metavar="PATH", help="a .csv or .tsv file, or a folder for it"
    )
    adapt = command(
        "adapt",
        "experiments",
        "fit a model to transcribed recordings, and save it as a new one",
        _ADAPT_EXAMPLES,
    )
    adapt.add_argument(
        "paths", nargs="+", metavar="PATH", help="a recording, or a folder of them; or a setting as KEY=VALUE"
    )
    adapt.add_argument("--output", type=Path, required=True, metavar="FILE", help="the new checkpoint")
    adapt.add_argument("--overwrite", action="store_true", help="replace a file that is there")

    for one in (transcribe, align, tiers, articulate, measure):
        one.add_argument(
            "paths", nargs="+", type=Path, metavar="PATH", help="a recording, or a folder of them"
        )
        one.add_argument(
            "--alone", action="store_true", help="do not take the recordings in a folder for one speaker"
        )
    for one in (transcribe, align, tiers, articulate):
        one.add_argument(
            "--output",
            type=Path,
            required=one is not transcribe,
            metavar="DIR",
            help="the folder for the results",
        )
    for one in (transcribe, align, tiers):
        choices = ["textgrid", "elan", "json"] if one is tiers else ["textgrid", "elan", "ctm", "json"]
        one.add_argument(
            "--format",
            action="append",
            type=str.lower,
            choices=[*choices, "srt", "vtt"] if one is transcribe else choices,
            help="of the files; may be repeated; by default textgrid",
        )
    for one in (align, view, measure, adapt):
        one.add_argument("--lexicon", type=Path, metavar="FILE", help="pronunciations to add to the model's")
        one.add_argument(
            "--tier",
            action="append",
            metavar="NAME",
            help="a tier or speaker to align, by its whole name; may be repeated; by default all speech",
        )
    for one in (align, view, measure):
        one.add_argument(
            "--phones", action="store_true", help="the transcripts hold the model's phones, between spaces"
        )
    for one in (transcribe, align, measure):
        one.add_argument(
            "--notation",
            type=str.lower,
            choices=["arpabet", "ipa", "plain"],
            help="of English phones: ARPAbet with stress (the default for english), IPA, or the model's own names",
        )
    for one in (transcribe, align, view, measure, adapt):
        one.add_argument(
            "--encoding", metavar="NAME", help="of text files that are not Unicode, such as cp1251"
        )
    for one in (transcribe, align, tiers, articulate, view, measure):
        one.add_argument(
            "--overwrite",
            action="store_true",
            help="write to files that are already there; your own tiers stay",
        )
        one.add_argument(
            "--channel",
            type=_positive,
            metavar="N",
            help="counted from 1; by default a speaker's own, or else the mean of all",
        )
        one.add_argument("--device", default="auto", help="cpu, cuda, cuda:1, ...; by default a GPU if any")


def _add_compare(command: Callable[..., argparse.ArgumentParser]) -> None:
    compare = command("compare", "comparing", "measure how far alignments' boundaries lie from a reference's")
    compare.add_argument(
        "reference", type=Path, metavar="REFERENCE_DIR", help="TextGrids, ELAN or TIMIT files"
    )
    compare.add_argument("aligned", type=Path, metavar="ALIGNED_DIR", help="files of the same names")
    compare.add_argument(
        "--classes", action="store_true", help="list the error and bias of each class of boundary"
    )
    compare.add_argument("--json", action="store_true", help="print all the figures as JSON")
    compare.add_argument(
        "--encoding", metavar="NAME", help="of text files that are not Unicode, such as cp1251"
    )


def _hertz(text: str) -> int:
    if not text.isdecimal() or not 2000 <= int(text) <= 12_000:
        raise argparse.ArgumentTypeError(f"expected a whole number of Hz from 2000 to 12000, got {text}")
    return int(text)


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, got {text}")
    return int(text)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"artasr {version('artasr')}")
        parser.exit()
