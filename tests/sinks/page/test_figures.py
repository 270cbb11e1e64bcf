import warnings
from types import SimpleNamespace

import numpy as np

from anc_stream.display.lettering import find_fonts
from anc_stream.display.style import render
from anc_stream.tools.study.trials.plots import curves_figure


def test_labels_of_any_kind_are_kept_and_make_no_raw_warnings():
    labels = ["_first", "降噪", "\U0010fffd"]  # no font has the last
    shape = {"frame": np.arange(99), "anr_error_db": 0, "anr_db": np.zeros(99), "early_db": [0]}
    figure = curves_figure("μ", [[SimpleNamespace(label=label, **shape) for label in labels]])
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == labels
    with warnings.catch_warnings(action="error"):
        (warning,) = find_fonts(figure)
        render(figure, "png")
    assert (labels[-1] in warning, "μ" in warning) == (True, False)
