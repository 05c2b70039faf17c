"""From a model's smooth paths to measured articulators, where the corpus has them."""

from collections.abc import Callable, Mapping

from torch import Tensor

from artasr.data.stored import Computed
from artasr.evaluation.articulators import compare_with_tracks
from artasr.evaluation.paths import ByUtterance, find_paths, read_all_tracks
from artasr.models.continuity import ArticulatorMap
from artasr.recipes.recipe import Trained
from artasr.recogniser import Recogniser
from artasr.training import SpeechDataModule


def follow_articulators(
    recogniser: Recogniser,
    data: SpeechDataModule,
    further_measures: Mapping[str, Callable[[ByUtterance, ByUtterance], Tensor]] | None = None,
) -> Trained:
    """Give the recogniser a linear map from paths to millimetres, and measure it. The model never sees a track.

    Each of `further_measures` gives a correlation for each channel, from the training tracks and the features.
    """
    model, front_end = recogniser.model, recogniser.front_end
    names, train = read_all_tracks(data.corpus, data.features, data.utterances)
    if not train:
        return Trained()
    paths = find_paths(model, data.features, list(train))
    mapping = ArticulatorMap(names, model.path_dimensions).fit(paths.values(), map(train.__getitem__, paths))
    recogniser.articulator_map = mapping.to(next(model.parameters()).device)
    store = data.test_features()
    test = read_all_tracks(data.corpus, store, store.utterances, names)[1]
    paths.update(find_paths(model, store, list(test)))
    features = Computed(paths, lambda utterance: (store if utterance in test else data.features)[utterance])
    statics = front_end.dimensions // (1 + front_end.describe().get("differences", 0))
    means, by_channel = {}, {}
    for speaker in sorted({utterance.speaker for utterance in test}):
        trained, tested = (
            Computed([utterance for utterance in part if utterance.speaker == speaker], part.__getitem__)
            for part in (train, test)
        )
        # A speaker who has no parallel training data gets the map of all the others.
        trained = trained or Computed(train, train.__getitem__)
        found = compare_with_tracks(
            model, names, trained, tested, features, paths, statics, store.frame_seconds
        )
        found |= {key: measure(trained, features) for key, measure in (further_measures or {}).items()}
        means[speaker] = {key: float(values.mean()) for key, values in found.items()}
        by_channel[speaker] = {
            name: {key: float(values[channel]) for key, values in found.items()}
            for channel, name in enumerate(names)
        }
    return Trained({"articulators": means}, {"articulators": by_channel}) if test else Trained()
