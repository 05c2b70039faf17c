"""Train the built-in models, `english` and `ipa`, and write them into the package.

    python scripts/train_built_in.py --librispeech DIR --speechocean DIR --novels FILE --meetings DIR \\
        --addresses DIR --dialogues DIR --glosses DIR --manual DIR

docs/built-in-models.md says where the data comes from. It takes about seven hours of one core. Finished stages in
the work folder are used again, and an interrupted one goes on.
"""

from argparse import ArgumentParser, Namespace, RawTextHelpFormatter
from dataclasses import replace
from pathlib import Path

from built_in_corpus import write_corpus
from built_in_text import SOURCES, general_language_model

import artasr
from artasr import Recogniser
from artasr.formats.phone_notation import ARPABET, ARPABET_TO_IPA
from artasr.graphs import LanguageModel, Lexicon
from artasr.recipes.new_phones import with_tier_rows
from artasr.recogniser.built_in import FOLDER

_DEGRADED = """data=kaldi data.train=train data.test=development data.language_model=unigram cut_untyped=false
    learn_pronunciations=true neural.degradation.copies=3 neural.degradation.share=0.5 neural.alone_share=0.3"""
# The network that recognises starts on clean speech, and goes on with all of it, degraded.
_CLEAN = "experiment=neural data=librispeech data.train=train-clean-5 data.test=dev-clean"
_SEARCHER = f"""experiment=neural {_DEGRADED} mmi.order=3 neural.epochs=8 neural.batch_frames=12000
    neural.learning_rate=0.004 neural.masking.time_masks_per_second=1.0 neural.masking.band_warp=0.04
    neural.masking.short_share=0.15 decoding.beam=18 decoding.acoustic_lookahead=0.8 decoding.max_active=3000
    decoding.max_word_ends=100"""
# It ends with a teacher, whose features of the clean speech it learns to give from the degraded.
_TAUGHT = f"""{_SEARCHER} learn_pronunciations=false neural.teacher.name=openai/whisper-base neural.epochs=12
    neural.learning_rate=0.005 neural.batch_frames=18000 trainer.precision=bf16-mixed"""
# The one that aligns sees 0.4 s at a time, and learns from a GMM-HMM's fine boundaries alone.
_ALIGNER = f"""experiment=tiers_neural {_DEGRADED} by_hours=null development_share=0.03 datamodule.tuning_seconds=200
    final_passes=0 model.encoder.width=128 model.encoder.gated_width=160 model.encoder.channels=24
    model.encoder.dilations=[1,1,1,1] aligner.model.components=16 aligner.features.window_seconds=0.02
    +aligner.normalisation.scope=speaker aligner.most_frames=900000 neural.epochs=6 neural.mmi_weight=0
    neural.cross_entropy_weight=1 neural.batch_frames=6000 neural.learning_rate=0.006 neural.stretch=1.5
    neural.masking.band_share=0.15 neural.masking.time_masks_per_second=0 neural.masking.band_warp=0.05
    neural.masking.short_share=0.3 neural.masking.pause_share=0.5"""

_ENGLISH = {"phone_weight": 0.25}
_IPA = {"phone_weight": 0.0, "pause_penalty": 0.7, "adapts": True}
_LANGUAGE_WEIGHT, _WORD_PENALTY = 1.0, 1.2  # chosen on the development speakers, and on telephone prompts
_TELEPHONE_HZ = 3400.0


def trained(folder: Path, settings: str, *paths: str) -> Path:
    if not (folder / "model.ckpt").exists():
        artasr.train(*settings.split(), *paths, f"output={folder}", "report=false", "save_seconds=120")
    return folder / "model.ckpt"


def english(
    aligner: Recogniser, searcher: Recogniser, language_model: LanguageModel, lexicon: Lexicon
) -> Recogniser:
    model = aligner.model.rebuilt(**_ENGLISH, searcher=searcher.model.describe())
    model.load_state_dict(aligner.model.state_dict() | searcher.model.state_dict(prefix="searcher."))
    search = replace(searcher.search, language_weight=_LANGUAGE_WEIGHT, word_penalty=_WORD_PENALTY)
    recogniser = Recogniser(
        aligner.front_end,
        aligner.normaliser,
        model,
        lexicon,
        language_model,
        search,
        aligner.silence_probability,
    )
    recogniser.tier_model, recogniser.notation = aligner.tier_model, ARPABET
    recogniser.bandwidth_hz = _TELEPHONE_HZ  # so that no band is too narrow which it has been trained on
    return recogniser


def ipa(aligner: Recogniser) -> Recogniser:
    """The same network, with no English words. For `transcribe` it has English's phones, under their IPA names."""
    names = {symbol: phone for phone, symbol in ARPABET_TO_IPA.items() if phone in aligner.lexicon.phones}
    lexicon = Lexicon.of_ipa(names)
    model = aligner.model.rebuilt(**_IPA, phones=lexicon.phones)
    model.load_state_dict(aligner.model.state_dict())
    recogniser = Recogniser(
        aligner.front_end, aligner.normaliser, model, lexicon, LanguageModel.loop(names), aligner.search
    )
    recogniser.tier_model, recogniser.bandwidth_hz = with_tier_rows(aligner.tier_model, names), _TELEPHONE_HZ
    return recogniser


def build(options: Namespace) -> None:
    work = options.work
    corpus = f"data.root={write_corpus(options.librispeech, options.speechocean, work / 'corpus')}"
    books = f"data.root={options.librispeech}", f"data.language_text={options.novels}"
    aligner = artasr.load(trained(work / "aligner", _ALIGNER, corpus))
    clean = trained(work / "clean", _CLEAN, *books)
    robust = trained(work / "searcher", _SEARCHER, corpus, f"init={clean}")
    searcher = artasr.load(trained(work / "taught", _TAUGHT, corpus, f"init={robust}"))
    sources = {name: getattr(options, name) for name in SOURCES}
    language = general_language_model(options.novels, sources, aligner.lexicon, work)
    options.output.mkdir(parents=True, exist_ok=True)
    for name, recogniser in (("english", english(aligner, searcher, *language)), ("ipa", ipa(aligner))):
        artasr.save(recogniser, path := options.output / f"{name}.ckpt", compact=True)
        print(f"{path}: {path.stat().st_size / 1e6:.1f} MB")


def main() -> None:
    parser = ArgumentParser(description=__doc__, formatter_class=RawTextHelpFormatter)
    for name in ("librispeech", "speechocean", "novels", *SOURCES):
        parser.add_argument(f"--{name}", type=Path, required=True)
    parser.add_argument("--work", type=Path, default=Path("runs/built-in"))
    parser.add_argument("--output", type=Path, default=FOLDER)
    build(parser.parse_args())


if __name__ == "__main__":
    main()
