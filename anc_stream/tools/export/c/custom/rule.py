"""This learner runs a user's `update`, as `control.custom_rule` does in the simulator."""

from __future__ import annotations

import ast
import linecache
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from anc_stream.control.core import Adaptation, Core
from anc_stream.control.custom_rule import Arguments, learning_by, state_size_of
from anc_stream.control.learner import Learner, LearnerCost
from anc_stream.control.spec import ControllerSpec, Variant
from anc_stream.errors import CodeError
from anc_stream.kernels.c.program import CProgram, module_name
from anc_stream.kernels.c.source import Remarks
from anc_stream.kernels.fingerprint import plain_function
from anc_stream.kernels.front.arithmetic import literal
from anc_stream.kernels.front.translation import Translation
from anc_stream.kernels.front.tree import Node, TranslationError
from anc_stream.kernels.memory import Buffer
from anc_stream.tools.export.c.custom.arrays import View, in_memory
from anc_stream.tools.export.c.custom.translation import ArrayTranslation


class State(Arguments):
    """It holds the arrays of `update`. Their newest tap comes first."""

    weight_count: int
    state_size: int
    state: Annotated[Buffer, "state_size"]

    def __init__(self, core: Core, a: Adaptation, spec: ControllerSpec) -> None:
        super().__init__(core, spec)
        assert spec.custom is not None
        self.weight_count, self.state_size = spec.size, state_size_of(spec.custom, spec.size)
        self.own_weights, self.own_filtered, self.own_reference = self.zeros(3, spec.size)
        self.state = self.zeros(self.state_size)


def update(s: State, error: float, output: float) -> None:
    """Run your function, with each operation on arrays as a loop."""


def make_learner(variant: Variant) -> Learner:
    return Learner(
        learning_by(update), lambda s, changed, failed: None, State, lambda _: LearnerCost(0, 0)
    )


def with_exported_rule(spec: ControllerSpec) -> ControllerSpec:
    return replace(spec, rule=replace(spec.rule, learner=__name__))


def refusal(what: str, file: str, line: int, remedy: str = "") -> CodeError:
    text = linecache.getline(file, line).strip()
    return CodeError(
        f"Cannot export {module_name(file)}: line {line} {what}.\n    {text}\n{remedy}".rstrip()
    )


class RuleTranslation(Translation):
    """It translates `update`, whose body is the user's function."""

    def __init__(self, program: CProgram, spec: ControllerSpec) -> None:
        super().__init__(program, update)
        assert spec.custom is not None
        self._custom, self._params = spec.custom, spec.params

    def run_body(self, body: Sequence[ast.stmt]) -> bool:
        function = plain_function(self._custom.code)
        try:
            users = ArrayTranslation(self.program, function)
            names = function.__code__.co_varnames
            given = dict(zip(names, self._arrays(), strict=False)) | self._keywords(users)
            users.write_out(self.block, given)
        except TranslationError as error:
            file, line = error.place or (
                function.__code__.co_filename,
                function.__code__.co_firstlineno,
            )
            remedy = "Rewrite it, or export the filter that it has learnt, with --frozen."
            raise refusal(error.args[0], file, line, remedy) from None
        return True

    def _array(self, name: str, length: str = "weight_count") -> Any:
        buffer, size = (self.attribute(self.bound["s"], each) for each in (name, length))
        return in_memory(View(buffer), size)

    def _arrays(self) -> list[Any]:
        weights, filtered = self._array("own_weights"), self._array("own_filtered")
        return [weights, filtered, self.bound["error"], self._array("state", "state_size")]

    def _keywords(self, users: ArrayTranslation) -> dict[str, Any]:
        signals = {"reference": self._array("own_reference"), "output": self.bound["output"]}
        given: dict[str, Any] = dict(self._custom.keywords)
        given |= {name: signals[name] for name in self._custom.signals(self._params)}
        for name, value in self._params.items():
            is_whole = isinstance(given[name], int) and value.is_integer()
            number: Node = users.from_python(int(value)) if is_whole else literal(value)
            given[name] = users.named(name, number, Remarks())
        return given
