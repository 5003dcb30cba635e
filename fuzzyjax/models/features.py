"""What a model and its data bring to the gate."""

from collections.abc import Sequence

from ..common.gate import Feature, Features
from ..data.features import features_of_data
from ..data.observations import FuzzyData
from .model import Model


def features_of(model: Model, groups: Sequence[FuzzyData], is_one_of_many: bool = False) -> Features:
    """Return the features of a model and of its rows. A sample that `is_one_of_many` also stands for the others."""
    structure, estimated = model.family._structure(), {entry.parameter for entry in model.free_entries}
    has = {
        Feature.REGRESSION: model.has_regression,
        Feature.SAMPLES: structure.samples,
        Feature.STEPS: structure.changes,
        Feature.CURE: structure.cure_shares,
        Feature.MOVING_EDGE: estimated & set(structure.edges),
        Feature.ROUNDED: structure.unit_shares,
    }
    return features_of_data(groups, is_one_of_many) | {feature for feature, is_there in has.items() if is_there}
