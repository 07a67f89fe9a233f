"""What the heading of a column or the name of an array says: `Freq(Hz)`, `db:Trc1_S21`, `S11_Phase`, `stirrer_deg`."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from stirwell_plugins.formats.reading import HZ, parameter_between

_WORDS = {
    "frequency": "f freq freqs frequency frequencies frequenz frequence fréquence frecuencia frequenza frequência "
    "frequentie frekvens frekvence częstotliwość частота 频率 周波数 stimulus",
    "setting": "start stop center centre span step unit units points bandwidth range",
    "real": "re real realteil reale réelle reelle resistance 实部",
    "imag": "im imag imaginary imaginärteil immaginaria imaginaria imaginária imaginaire reactance 虚部",
    "db": "db dbm dbw log logmag mlog дб",
    "linear": "lin linear mlin u w mw watt watts",
    "mag": "mag magn magnitude amp ampl amplitude abs modulus betrag modulo módulo ampiezza amplitud magnitud "
    "амплитуда модуль 幅度 振幅",
    "loss": "loss attenuation il rl",
    "phase": "phase phases phas pha ph arg fase faza fáze фаза 相位 位相",
    "angle": "ang angle angles winkel theta phi azimuth angolo ángulo angulo",
    "deg": "deg degs degree degrees ° º grad gradi grados graus degrés",
    "rad": "rad radian radians",
    "position": "position positions pos step sample sweep index idx n no nr id file filename state run",
    "placement": "placement placements",
    "axis": "stirrer paddle tuner turntable table axis rotation rührer",
    "power": "power pwr prx prec dbm dbw mw watt watts leistung",
    "field": "field efield",
    "s21": "transmission insertion il",
    "s11": "reflection return rl",
    "other": "mem memory pnt point time timestamp date temp temperature humidity "
    "mean avg average std max min median uncertainty eff limit skip unnamed",
    "trace": "tr trc trace data ch channel",
    # What an analyser can show in place of an S-parameter.
    "impedance": "ohm ohms ω impedance impedanz resistance reactance",
    "admittance": "admittance conductance susceptance siemens",
    "standing wave ratio": "swr vswr",
    "group delay": "delay",
    "derived quantity": "capacitance inductance quality",
}
_VIEWS = ("impedance", "admittance", "standing wave ratio", "group delay", "derived quantity")
_PARTS = ("real", "imag", "rad", "deg", "phase", "angle", "loss", "db", "linear", "mag")  # the first that is named wins

_MEANINGS = {meaning: frozenset(words.split()) for meaning, words in _WORDS.items()}
_NOT_A_NAME = frozenset().union(*(_MEANINGS[meaning] for meaning in (*_PARTS, "power", "field", "s21", "s11")))
_LONG_WORDS = {word for words in _MEANINGS.values() for word in words if len(word) > 1}
_KNOWN = "|".join(sorted({*HZ, *_LONG_WORDS}, key=len, reverse=True))
_RUN_TOGETHER = re.compile(rf"(?:f(?=.?hz$))?(?:{_KNOWN})+")
_PIECE = re.compile(rf"{_KNOWN}|f")
_S_PARAMETER = re.compile(
    rf"""(?<![a-z])({_KNOWN})??s                                       # dBS21
    (?:([1-9])([1-9]) | _([12])([12]) | [(\[](\d+)[, ]+(\d+)[)\]])     # S21, S_21, S(2,1)
    (?!\d)(?<!pos\d\d)(?<!pos_\d\d)""",
    re.VERBOSE,
)
_SQUARED = re.compile(r"\^ ?2|\*\*2|²|(?<![a-z])(sq|squared?|power|pwr)(?![a-z])")
_CONVERTED = re.compile(r"(?<![a-z])(?:([zy]) ?(?:<-|←)|([zy])(?:11|21|12|22|_?in)(?![a-z\d])|1/s\d)")
_IN_PHASE_OR_QUADRATURE = re.compile(r"(?<![a-z])[iq](?![a-z])", re.IGNORECASE)
_SECONDS = r"[(\[] ?[mµunp]?s ?[)\]]"
_OTHER_SWEEPS = {
    "time": re.compile(rf"(?<![a-z])(?:time|zeit|sec|seconds?)(?![a-z])|{_SECONDS}|^[mµunp]?s$"),
    "power": re.compile(r"(?<![a-z])(?:power|pwr|dbm)(?![a-z])"),
    "distance": re.compile(r"(?<![a-z])(?:distance|length)(?![a-z])|[(\[] ?(?:[mc]?m|ft) ?[)\]]|^(?:[mc]?m|ft)$"),
}


@dataclass(frozen=True)
class Label:
    role: Literal["frequency", "position", "placement", "values", "other"]
    parameter: str | None = None
    part: str = ""
    """Which part of a complex value, in which unit: one of `_PARTS`, `squared`, or nothing."""
    unit: str | None = None
    """The unit of a frequency."""
    rest: str = ""
    """The words that tell it from its like, such as `pos 7`."""
    shown_as: str | None = None
    """What the analyser showed in place of the S-parameter, such as `impedance`. The role is then `other`."""

    @property
    def may_be_axis(self) -> bool:
        """Tell whether it could be a stirrer's angle. A plain `angle` is that or the phase, and only values tell."""
        return self.role != "other" and self.parameter is None and self.part in ("angle", "deg", "rad")

    @property
    def is_numbered(self) -> bool:
        return self.rest[-1:].isdigit()

    def says(self, *meanings: str) -> bool:
        """Tell whether the rest has a word with one of these meanings, such as `trace` or `position`."""
        return any(not _MEANINGS[meaning].isdisjoint(self.rest.split()) for meaning in meanings)


@functools.lru_cache(maxsize=4096)  # the files of a folder share their headings
def label_of(heading: str) -> Label:
    parameter, text = _without_s_parameter(heading.lower())
    words = [piece for word in re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?|°", text) for piece in _pieces(word)]
    said = {meaning for meaning, known in _MEANINGS.items() if not known.isdisjoint(words)}
    parameter = parameter or next((name for name in ("s21", "s11", "power", "field") if name in said), None)
    part = _part(text, said, parameter)
    unit = next((word for word in words if word in HZ), None)
    rest = " ".join(word for word in words if word not in _NOT_A_NAME)
    names_frequency = "frequency" in said or words == [unit]
    if names_frequency and not parameter and (unit or part in ("", "linear", "db")):
        if "setting" in said or (not unit and other_sweep_in(heading)):  # Start Frequency, Stimulus(s)
            return Label("other")
        return Label("frequency", unit=unit)
    if "other" in said:
        return Label("other")
    if view := _view(heading.lower(), words, said, parameter):
        return Label("other", parameter, part, rest=rest, shown_as=view)
    numbered = any(word[0].isdigit() for word in words)
    if "placement" in said and not (parameter or part or numbered):
        return Label("placement")
    names_position = "axis" in said or ("position" in said and not numbered)
    if names_position and not parameter and "phase" not in said and part in ("", "angle", "deg", "rad"):
        return Label("position", part=part, rest=rest)
    return Label("values", parameter, part, rest=rest)


def labels_of(headings: Sequence[str], impedance_wanted: bool = False) -> list[Label]:
    """Read headings that stand together. `I` and `Q` are a real and an imaginary part only beside each other."""
    present = {heading.lower() for heading in headings}
    labels = []
    for heading in headings:
        label = label_of(heading)
        if letter := _IN_PHASE_OR_QUADRATURE.search(heading):
            before, after = heading[: letter.start()], heading[letter.end() :]
            if not label.part and {f"{before}i{after}".lower(), f"{before}q{after}".lower()} <= present:
                label = label_of(f"{before} {'real' if letter[0] in 'iI' else 'imag'} {after}")
        if impedance_wanted and label.shown_as == "impedance" and label.parameter in (None, "s11", "s22"):
            label = replace(label, role="values", rest="")
        labels.append(label)
    return labels


def other_sweep_in(heading: str) -> str | None:
    """Return `time`, `power` or `distance` if the heading of a swept axis names that in place of the frequency."""
    return next((name for name, words in _OTHER_SWEEPS.items() if words.search(heading.lower().strip())), None)


def parameters_in(text: str) -> list[str]:
    """Return the S-parameters that some headings name, in their order."""
    return list(dict.fromkeys(map(_parameter_of, _S_PARAMETER.finditer(text.lower()))))


def parameter_in(text: str) -> str | None:
    """Return the S-parameter that a title or a file's name mentions, if it mentions only one."""
    found = set(re.findall(r"(?<![a-z])s[12][12](?!\d)", text.lower()))
    return found.pop() if len(found) == 1 else None


def _without_s_parameter(text: str) -> tuple[str | None, str]:
    match = _S_PARAMETER.search(text)
    if not match:
        return None, text
    return _parameter_of(match), f"{text[: match.start()]} {match[1] or ''} {text[match.end() :]}"


def _parameter_of(match: re.Match[str]) -> str:
    receiver, source = (int(port) for port in match.groups()[1:] if port)
    return parameter_between(receiver, source)


def _pieces(word: str) -> list[str]:
    """Split known words that were written as one, such as `freqghz`."""
    if len(word) < 30 and _RUN_TOGETHER.fullmatch(word):
        return _PIECE.findall(word)
    return [word]


def _part(text: str, said: set[str], parameter: str | None) -> str:
    part = next((part for part in _PARTS if part in said), "mag" if text.count("|") == 2 else "")
    is_amplitude = parameter not in ("power", "field")
    if is_amplitude and part in ("", "linear", "mag") and _SQUARED.search(text):
        return "squared"
    return part


def _view(heading: str, words: Sequence[str], said: set[str], parameter: str | None) -> str | None:
    letters = {"z": "impedance", "y": "admittance"}
    if match := _CONVERTED.search(heading):  # Z<-S11, Y11, Zin, 1/S21
        return letters.get(match[1] or match[2], "derived quantity")
    if view := next((view for view in _VIEWS if view in said), None):
        return view
    if (parameter or "").startswith("s") and re.search(_SECONDS, heading):
        return "group delay"
    if parameter in ("s11", "s22") and "z" in words:  # beside S21, the letter could name a polarisation
        return "impedance"
    return None
