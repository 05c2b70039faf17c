"""The corpus layout: a function from a folder to a `Corpus`."""

import csv
from pathlib import Path

from artasr import InputError
from artasr.data import Corpus, Utterance


def read_table(root: Path | None, table: str = "utterances.tsv") -> Corpus:
    """Read a table with the columns audio, speaker, split and text. A row's split is train or test."""
    if root is None:
        raise InputError("data=table needs to know where the corpus is; add data.root=FOLDER")
    corpus = Corpus(train=[], test=[])
    with (root / table).open(encoding="utf-8-sig", newline="") as file:
        rows = csv.DictReader(file, delimiter="\t")
        if not {"audio", "speaker", "split", "text"} <= set(rows.fieldnames or ()):
            raise InputError(f"{root / table}: lacks a column; name them audio, speaker, split and text")
        for row in rows:
            utterance = Utterance(f"line{rows.line_num}", root / row["audio"], row["speaker"], row["text"])
            if row["split"] in ("train", "test"):
                getattr(corpus, row["split"]).append(utterance)
            else:
                corpus.skip(
                    f"{root / table}, line {rows.line_num}: its split is not train or test; correct it"
                )
    return corpus
