"""Read a table that is a frequency response with its phase: .frd, REW's, or complex parts."""

from dataclasses import dataclass

import numpy as np

from anc_stream.arrays import Array, ComplexArray, real_array
from anc_stream.errors import AncError
from anc_stream.files import axes, units
from anc_stream.files.series import check_cells
from anc_stream.files.variables import Container
from anc_stream.limits import LOWEST_RATE

_LEAST_ROWS = 8
_LOUDEST_GAIN_DB = 40  # beyond it, a level is a sound pressure and no gain
_REAL, _IMAGINARY = {"re", "real"}, {"im", "imag", "imaginary"}
_PHASE = {"phase", "angle", "phi", "deg", "degrees", "rad", "radians", "°"}
_MAGNITUDE = {"mag", "magnitude", "amplitude", "gain", "level", "abs", "modulus"}
_HEADERS = 'Head its columns "Hz, dB, degrees" or "Hz, real, imaginary".'


@dataclass(frozen=True)
class FrequencyResponse:
    name: str
    hertz: Array  # rising
    values: ComplexArray
    warnings: tuple[str, ...]


def frequency_response_in(container: Container, key: str) -> FrequencyResponse | None:
    """Return None if the variable is no response, and refuse one whose meaning is in doubt."""
    variable, name = container.variables[key], container.full_name(key)
    has_columns = variable.columns or (len(variable.shape) == 2 and not variable.refusal)
    if not has_columns or variable.is_signals or variable.frames < _LEAST_ROWS:
        return None
    labels = [column.label for column in variable.columns]
    is_named = any(map(axes.names_a_frequency, labels))
    is_frd = container.path.suffix.lower() == ".frd"
    if variable.width < 3 or not (is_named or is_frd or (variable.width == 3 and not any(labels))):
        return None
    table = variable.as_columns(container.load(key))
    if not is_named and is_frd:
        labels = ["Hz", "dB", "degrees"]
    elif not is_named and axes.are_complex_parts(table):
        labels = ["Hz", "real", "imaginary"]
    elif not is_named:
        return None
    if (parts := _parts(labels, name)) is None:
        return None
    check_cells(variable, parts, name)
    if len({variable.columns[index].length for index in parts if variable.columns}) > 1:
        raise AncError(f"{name} is a frequency response whose columns differ in length.")
    hertz, first, second = real_array(name, table[:, parts]).T
    unit = units.scale_of(labels[parts[0]], "frequency", name)
    hertz = hertz * (unit or 1)
    if hertz[0] < 0 or not (np.diff(hertz) > 0).all() or not (unit or hertz[-1] >= LOWEST_RATE):
        raise AncError(f"{name} is a spectrum whose frequencies are not in hertz, and rising.")
    if _words(labels[parts[2]]) & _IMAGINARY:
        return FrequencyResponse(name, hertz, first + 1j * second, variable.warnings)
    turn = np.exp(1j * _radians(second, labels[parts[2]], name))
    gains, warnings = _gains(first, _words(labels[parts[1]]), name)
    return FrequencyResponse(name, hertz, gains * turn, (*variable.warnings, *warnings))


def _words(label: str) -> set[str]:
    return {*axes.words_in(label), *"°" * ("°" in label)}


def _parts(labels: list[str], name: str) -> list[int] | None:
    """Find the frequencies, and then the real and imaginary parts or the magnitude and phase."""
    named = [index for index, label in enumerate(labels) if axes.names_a_frequency(label)]
    hertz = min(named, key=lambda index: bool(_words(labels[index]) & axes.LEVEL_WORDS))

    def columns(words: set[str]) -> list[int]:
        found = [i for i, label in enumerate(labels) if i != hertz and _words(label) & words]
        if len(found) > 1 and words is not _MAGNITUDE:
            raise AncError(f"{name} holds several frequency responses. Export one to a file.")
        return found

    if (imaginary := columns(_IMAGINARY)) and (real := columns(_REAL)):
        return [hertz, real[0], imaginary[0]]
    phase, levels = columns(_PHASE), columns(axes.LEVEL_WORDS) or columns(_MAGNITUDE)
    return [hertz, levels[0], phase[0]] if phase and levels else None


def _gains(level: Array, words: set[str], name: str) -> tuple[Array, list[str]]:
    """Return the magnitude on a linear scale, with warnings."""
    if words & {"abs", "linear", "lin", "modulus"}:
        return level, []
    if not (words & axes.LEVEL_WORDS or level.min() < 0) or np.abs(level).max() > 400:
        raise AncError(
            f"{name} is a frequency response that does not say whether its magnitude is in dB. "
            'Add "dB" or "linear" to that column\'s heading.'
        )
    warning = (
        f"{name} reaches {level.max():.0f} dB, so it holds sound levels rather than gains. Its "
        f"shape is right, but its scale is arbitrary: set that with {name}:gain=FACTOR."
    )
    return 10 ** (level / 20), [warning] * bool(level.max() > _LOUDEST_GAIN_DB)


def _radians(phase: Array, label: str, name: str) -> Array:
    """Return a phase in radians. Without a unit in its label, only its wrapping shows one."""
    if not phase.any():
        raise AncError(
            f"{name} is a spectrum whose phase is all 0, so it has lost the path's delay."
        )
    largest = np.abs(phase).max()
    if unit := units.known_size(label, "phase"):
        return unit * phase
    if largest <= 360.5 and np.abs(np.diff(phase)).max() > 200:
        return np.radians(phase)
    if largest <= 2 * np.pi + 0.01 and np.abs(np.diff(phase)).max() > 3.5:
        return phase
    raise AncError(f"{name} is a frequency response whose phase has no unit. {_HEADERS}")
