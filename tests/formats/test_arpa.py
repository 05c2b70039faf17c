import bz2
import gzip
import lzma
import math
import random

import kenlm
import pytest

from artasr.errors import InputError
from artasr.formats import arpa, read_arpa, text, write_arpa
from artasr.formats.text import legacy_encoding
from artasr.graphs import LanguageModel
from artasr.graphs.ngrams import interpolate, kneser_ney, prune
from tests.graphs.test_ngrams import zipf_sentences

TEXT, TRIALS = zipf_sentences(500), [*zipf_sentences(30), *zipf_sentences(100, 1)]
MODELS = {
    "bigram": lambda: kneser_ney(TEXT, 2),
    "4-gram": lambda: kneser_ney(TEXT, 4),
    "pruned": lambda: prune(kneser_ney(TEXT, 4), size=1500),
    "mixed": lambda: interpolate(MODELS["pruned"](), kneser_ney(zipf_sentences(50, 2), 3), 0.2),
    "Witten-Bell": lambda: LanguageModel.estimate(TEXT, 3),
}
REPEATED = "\\data\\\nngram 1=3\n\\1-grams:\n-1 café\n-2 café\n-1 </s>\n\\end\\\n"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ARTASR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(arpa, "_LEAST_CACHED_BYTES", 0)
    return tmp_path / "cache"


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("suffix", [".arpa", ".arpa.gz"])
def test_kenlm_and_our_reader_score_what_was_written_alike(name, suffix, tmp_path):
    model, path = MODELS[name](), tmp_path / f"a{suffix}"
    write_arpa(path, model)
    plain = tmp_path / "plain.arpa"  # KenLM may have been built without zlib
    plain.write_bytes(gzip.decompress(path.read_bytes()) if suffix.endswith(".gz") else path.read_bytes())
    theirs, ours = kenlm.Model(str(plain)), read_arpa(path)
    assert ours.words == model.words and len(ours.labels) == len(model.labels)
    for trial in TRIALS:
        scores = list(theirs.full_scores(" ".join(trial)))
        expected = math.log(10) * sum(score for score, _, is_oov in scores if not is_oov)
        for result in (model.perplexity([trial]), ours.perplexity([trial])):
            assert result.log_probability == pytest.approx(expected, abs=1e-4)
            assert result.oovs == sum(is_oov for _, _, is_oov in scores)


def test_grammars_are_written_too_but_no_word_with_a_space(tmp_path):
    write_arpa(tmp_path / "a.arpa", LanguageModel.isolated(["yes", "no"]))
    model = read_arpa(tmp_path / "a.arpa")
    assert (
        model.score(["no"]) == pytest.approx(-math.log(2), abs=1e-5)
        and model.score(["no", "no"]) == -math.inf
    )
    with pytest.raises(InputError, match='"new york"; take the spaces out'):
        write_arpa(tmp_path / "a.arpa", LanguageModel.loop(["new york"]))


@pytest.mark.parametrize("seed", range(10))
def test_any_list_of_ngrams_is_read_as_from_ngrams_takes_it(seed, tmp_path, monkeypatch):
    """The n-grams are unsorted, repeated, and lack prefixes and suffixes."""
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 40)
    generator, words = random.Random(seed), ["a", "b", "\\c", "<s>", "</s>"]
    lines, weights, backoffs = ["\\data\\", *(f"ngram {order}=12" for order in range(1, 5))], {}, {}
    for order in range(1, 5):
        lines += ["", f" \\{order}-GRAMS: "]
        for place in range(12):
            ngram = tuple(generator.choices(words, k=order)) if place or order > 1 else ("</s>",)
            weight, backoff = -generator.random(), generator.choice([0, 0.5, -0.25]) * (order < 4)
            weights[ngram], backoffs[ngram] = weight * math.log(10), backoff * math.log(10)
            lines.append(f"{weight}\t{' '.join(ngram)} {backoff or ''}".replace(".", generator.choice(".,")))
    (tmp_path / "a.arpa").write_text("\n".join([*lines, "\\end\\"]))
    found, expected = read_arpa(tmp_path / "a.arpa"), LanguageModel.from_ngrams(weights, backoffs)
    trials = [generator.choices(words[:3], k=generator.randrange(7)) for _ in range(100)]
    assert (found.words, len(found.first), len(found.labels)) == (
        expected.words,
        len(expected.first),
        len(expected.labels),
    )
    assert list(map(found.score, trials)) == pytest.approx(list(map(expected.score, trials)), abs=1e-4)


def test_a_bad_line_is_found_in_any_block(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 500)
    write_arpa(path := tmp_path / "a.arpa", MODELS["bigram"]())
    lines = path.read_text().split("\n")
    path.write_text("\n".join([*lines[:700], "-1 w0", *lines[701:]]))
    with pytest.raises(InputError, match=r'line 701: expected a log probability and 2 word.*"-1 w0"'):
        read_arpa(path)


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_bzip2_and_xz_are_unpacked_or_found_damaged(pack, tmp_path):
    (path := tmp_path / "a").write_bytes(packed := pack(REPEATED.encode()))
    assert read_arpa(path).words == ("café",)
    for damaged in (packed[:30], packed[:20] + bytes(9) + packed[29:]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="cannot be read"):
            read_arpa(path)


def test_the_second_read_parses_nothing_and_warns_alike(cache, tmp_path, monkeypatch, caplog):
    for name in "ab":
        (tmp_path / name).write_bytes(REPEATED.encode("cp1252"))
    first, warnings = read_arpa(tmp_path / "a"), caplog.text
    assert "listed again" in warnings and "Windows-1252" in warnings
    caplog.clear()
    monkeypatch.setattr(arpa, "parse_sections", None)
    second = read_arpa(tmp_path / "b")
    assert caplog.text == warnings.replace(str(tmp_path / "a"), str(tmp_path / "b"))
    assert second.words == first.words and second.score(["café"]) == pytest.approx(-3 * math.log(10))


def test_the_cache_follows_the_content_and_the_encoding(cache, tmp_path):
    (path := tmp_path / "a").write_bytes(REPEATED.encode("cp1252"))
    assert read_arpa(path).words == ("café",)
    with legacy_encoding("cp1251"):
        assert read_arpa(path).words == ("cafй",)
    path.write_bytes(REPEATED.replace("c", "k").encode("cp1252"))
    assert read_arpa(path).words == ("kafé",)


def test_a_damaged_or_unwritable_cache_does_no_harm(cache, tmp_path, monkeypatch, caplog):
    (path := tmp_path / "a").write_text(REPEATED)
    read_arpa(path)
    for pattern in ("labels.npy", "parts.json"):
        next(cache.rglob(pattern)).write_bytes(b"")
        assert read_arpa(path).words == ("café",) and next(cache.rglob(pattern)).stat().st_size
    monkeypatch.setenv("ARTASR_CACHE", str(path))
    assert read_arpa(path).words == ("café",) and "the cache cannot be written" in caplog.text
