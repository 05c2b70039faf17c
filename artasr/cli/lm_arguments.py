"""The flags of `artasr lm`."""

import argparse
import math
from pathlib import Path

SUMMARY = "make an n-gram language model from plain text, or measure a model's perplexity"
EXAMPLES = """examples:
  artasr lm books/ --output model.arpa.gz
  artasr lm novels.txt --order 3 --vocabulary 20000 --prune 1e-8 --test held-out.txt
  artasr lm --model model.arpa.gz --test held-out.txt"""


def add_lm_arguments(lm: argparse.ArgumentParser) -> None:
    lm.add_argument(
        "texts", nargs="*", type=Path, metavar="TEXT", help="running text, or a folder of .txt files"
    )
    lm.add_argument("--output", type=Path, metavar="FILE", help="the ARPA file to write; .gz is gzipped")
    lm.add_argument("--order", type=_whole, metavar="N", help="of the longest n-grams; by default 4")
    lm.add_argument(
        "--vocabulary",
        type=lambda text: text if text == "text" else _whole(text),
        metavar="N",
        help="the most words, by default 200000, which the lexicon fills up; or text, for just the text's",
    )
    lm.add_argument(
        "--prune",
        type=_amount,
        metavar="N",
        help="the most n-grams, by default 8e6; or a threshold such as 1e-8; or 0 for no pruning",
    )
    lm.add_argument(
        "--lexicon", metavar="FILE", help="or cmudict or graphemes; by default whichever of those suits"
    )
    lm.add_argument(
        "--guesses",
        type=Path,
        metavar="FILE",
        help="write the guessed pronunciations of the model's new words",
    )
    lm.add_argument(
        "--model", type=Path, metavar="FILE", help="an ARPA model to test or prune, in place of TEXT"
    )
    lm.add_argument(
        "--test", type=Path, action="append", metavar="TEXT", help="print its perplexity; may be repeated"
    )
    lm.add_argument("--encoding", metavar="NAME", help="of text files that are not Unicode, such as cp1251")
    lm.add_argument("--overwrite", action="store_true", help="write to files that are already there")


def _whole(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, got {text}")
    return int(text)


def _amount(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number from 0 up, such as 2e6 or 1e-8, got {text}")
