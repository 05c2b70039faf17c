"""From a model's smooth paths to measured articulators, where the corpus has them."""

from artasr.models.continuity import ArticulatorMap
from artasr.training.path_evaluation import compare_with_tracks, find_paths, read_all_tracks
from artasr.training.workbench import Workbench


def follow_articulators(bench: Workbench) -> None:
    """Fit the map to millimetres, and measure it. The model itself never sees a track."""
    corpus, recogniser, model = bench.corpus, bench.recogniser, bench.recogniser.model
    names, train = read_all_tracks(corpus, bench.store, bench.everything)
    if not train:
        return
    paths = find_paths(model, bench.store, list(train))
    mapping = ArticulatorMap(names, model.path_dimensions).fit(
        list(paths.values()), [train[one] for one in paths]
    )
    recogniser.articulator_map = mapping.to(bench.fitter.device)

    store = bench.test_store()
    test = read_all_tracks(corpus, store, store.utterances, names)[1]
    paths.update(find_paths(model, store, list(test)))
    features = {one: (store if one in test else bench.store)[one] for one in paths}
    statics = recogniser.front_end.dimensions // (1 + recogniser.front_end.describe().get("differences", 0))
    for speaker in sorted({one.speaker for one in test}):
        # A speaker who has no parallel training data gets the map of all the others.
        own_train, own_test = (
            {one: part[one] for one in part if one.speaker == speaker} for part in (train, test)
        )
        found = compare_with_tracks(
            model, names, own_train or train, own_test, features, paths, statics, store.frame_seconds
        )
        bench.analyses.setdefault("articulators", {})[speaker] = found.pop("channels")
        bench.metrics.setdefault("articulators", {})[speaker] = found
