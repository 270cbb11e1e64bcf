"""The user can add algorithms to the paper's comparisons of step rules."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from anc_stream.control.registry import accepts
from anc_stream.control.settings import OF_OUR_ALGORITHMS
from anc_stream.errors import UsageError
from anc_stream.jobs.recipes import Recipe
from anc_stream.options.validation import build
from anc_stream.settings import Settings
from anc_stream.tools.study.contenders import customs_of, load_contenders, own_options
from anc_stream.tools.study.statistics import describe_mean
from anc_stream.tools.study.trials.curves import Curve
from anc_stream.tools.study.trials.running import Experiment

HEADER = ["fig.", "algorithm", "beside", "early", "the paper's", "steady state", "the paper's"]


def compares_rules(recipe: str) -> bool:
    """Tell whether a recipe compares rules. The others vary one rule's steps or its ρ."""
    return recipe != "rho" and not recipe.endswith("-steps")


class Guests:
    def __init__(self, algos: Sequence[str], params: Mapping[str, float]) -> None:
        if params and not algos:
            raise UsageError("--param is for an algorithm that you add. Give --algo.")
        self._contenders, self._params = load_contenders(algos), params

    def __bool__(self) -> bool:
        return bool(self._contenders)

    def experiments(self, recipe: Recipe) -> list[Experiment]:
        """Put each on the recipe's noise by itself, so that one that diverges costs no other."""
        shared = {k: v for k, v in vars(recipe.settings).items() if k not in OF_OUR_ALGORITHMS}
        experiments = []
        for each in self._contenders:
            own = own_options(each, self._contenders, {"params": self._params})
            settings = build(
                Settings, shared | own | {"textbook": accepts(each.algo, ["textbook"])}
            )
            alone = replace(recipe, variants={each.label: settings})
            experiments.append(Experiment(alone, customs_of(self._contenders)))
        return experiments


def guest_row(figure: int, guest: Curve, papers: Curve) -> list[str]:
    levels = (guest.early_db, papers.early_db, guest.steady_db, papers.steady_db)
    return [str(figure), guest.label, papers.label, *map(describe_mean, levels)]
