"""The `artasr` command. Nothing heavy is imported until the arguments have been read."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from artasr.errors import InputError

logger = logging.getLogger("artasr")

_TRAIN_EXAMPLES = """examples:
  artasr train
  artasr train experiment=hmm data=an4 output=run
  artasr train data=folder data.root=DIR data.lexicon=FILE output=run
  artasr train --multirun model.components=8,16,32 output=sweep
  artasr train data=an4 --cfg          (prints every setting)"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Give the exit status: 0 if all went well, 1 if some inputs failed, 2 for a wrong call."""
    options = _parse(sys.argv[1:] if arguments is None else arguments)
    # By default torch's idle threads spin for milliseconds, which slows a run many times over on a busy machine.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    handler = _Messages(logging.INFO)
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    try:
        status = getattr(import_module(f"artasr.cli.{options.module}"), options.command)(options)
        sys.stdout.flush()
    except InputError as error:
        logger.error("%s", error)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
    return status


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        tqdm.write(prefix + record.getMessage(), sys.stderr)  # keeps any progress bar whole


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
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
        if name != "train":
            added.add_argument("checkpoint", type=Path, metavar="CKPT", help="a run's model.ckpt")
            added.add_argument(
                "--allow",
                action="append",
                default=[],
                metavar="NAME",
                help="an encoder from another package that it may import",
            )
        if module == "experiments":
            added.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
        else:
            added.add_argument(
                "paths", nargs="+", type=Path, metavar="PATH", help="a recording, or a folder of them"
            )
            added.add_argument(
                "--alone", action="store_true", help="do not take the recordings in a folder for one speaker"
            )
            added.add_argument(
                "--device", default="auto", help="cpu, cuda, cuda:1, ...; by default a GPU if any"
            )
        return added

    train = command("train", "experiments", "train a model on a corpus, and score it", _TRAIN_EXAMPLES)
    train.add_argument("-m", "--multirun", action="store_true", help="sweep over values separated by commas")
    train.add_argument(
        "-c", "--cfg", nargs="?", const="job", choices=["job"], help="print the config and stop"
    )
    train.add_argument(
        "--config-dir", type=Path, metavar="DIR", help="a folder with config groups of your own"
    )
    command(
        "evaluate",
        "experiments",
        "score a trained model on a corpus",
        "example:\n  artasr evaluate run/model.ckpt data=folder data.root=DIR output=scores",
    )
    transcribe = command("transcribe", "recordings", "print the words in recordings")
    transcribe.add_argument(
        "--nbest", type=_positive, metavar="N", help="print N word strings each, with scores"
    )
    transcribe.add_argument(
        "--confidences", action="store_true", help="print the probability of each word too"
    )
    transcribe.add_argument("--lm", type=Path, metavar="FILE", help="an ARPA language model to use")
    align = command("align", "recordings", "write TextGrids for recordings with a transcript beside them")
    tiers = command("tiers", "recordings", "write TextGrids of the articulatory features in recordings")
    tiers.add_argument(
        "--consistent", action="store_true", help="rule out impossible combinations of features"
    )
    articulate = command("articulate", "recordings", "write the smooth paths of recordings as CSV")
    articulate.add_argument("--raw", action="store_true", help="write the path itself, not articulators")
    for writer in (align, tiers, articulate):
        writer.add_argument(
            "--output", type=Path, required=True, metavar="DIR", help="the folder for the results"
        )
        writer.add_argument("--overwrite", action="store_true", help="replace files that are already there")

    if (
        arguments and arguments[0] in commands.choices
    ):  # only a parser without commands lets flags stand anywhere
        return commands.choices[arguments[0]].parse_intermixed_args(arguments[1:])
    return parser.parse_args(arguments)


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, got {text}")
    return int(text)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"artasr {version('artasr')}")
        parser.exit()
