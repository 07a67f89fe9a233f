"""What the heading of a column or the name of an array says: `Freq(Hz)`, `db:Trc1_S21`, `S11_Phase`, `stirrer_deg`."""

import re
from dataclasses import dataclass
from typing import Literal

from stirwell_plugins.formats.reading import HZ

_WORDS = {
    "frequency": "f freq freqs frequency frequencies frequenz frequence fréquence frecuencia frequenza stimulus",
    "setting": "start stop center centre span step unit units points bandwidth range",
    "real": "re real realteil",
    "imag": "im imag imaginary imaginärteil",
    "db": "db dbm dbw log logmag mlog",
    "linear": "lin linear mlin u w mw watt watts",
    "mag": "mag magn magnitude amp ampl amplitude abs modulus betrag",
    "loss": "loss attenuation il rl",
    "phase": "phase phases phas pha ph arg",
    "angle": "ang angle angles winkel theta phi azimuth",
    "deg": "deg degs degree degrees ° º grad",
    "rad": "rad radian radians",
    "position": "position positions pos step sample sweep index idx n no nr id file filename state run",
    "placement": "placement placements",
    "axis": "stirrer paddle tuner turntable table axis rotation rührer",
    "power": "power pwr prx prec dbm dbw mw watt watts leistung",
    "field": "field efield",
    "s21": "transmission insertion il",
    "s11": "reflection return rl",
    "other": "swr vswr delay ohm ohms Ω ω impedance mem memory pnt point time timestamp date temp temperature humidity "
    "mean avg average std max min median uncertainty eff limit skip unnamed",
    "trace": "trc trace data",
}
_MEANINGS = {meaning: frozenset(words.split()) for meaning, words in _WORDS.items()}
_KNOWN = "|".join(sorted({*HZ, *(w for words in _MEANINGS.values() for w in words if w[1:])}, key=len, reverse=True))
_RUN_TOGETHER = re.compile(rf"(?:f(?=.?hz$))?(?:{_KNOWN})+")
_PIECE = re.compile(rf"{_KNOWN}|f")
_S_PARAMETER = re.compile(
    rf"(?<![a-z])({_KNOWN})??s(?:([1-9])([1-9])|_([12])([12])|[(\[](\d+)[, ]+(\d+)[)\]])(?!\d)(?<!pos\d\d)(?<!pos_\d\d)"
)
_PARTS = ("real", "imag", "rad", "deg", "phase", "angle", "loss", "db", "linear", "mag")  # the first that is named wins
_SQUARED = re.compile(r"\^ ?2|\*\*2|²|(?<![a-z])(sq|squared?|power|pwr)(?![a-z])")
_NOT_A_NAME = frozenset().union(*(_MEANINGS[meaning] for meaning in (*_PARTS, "power", "field", "s21", "s11")))


@dataclass(frozen=True)
class Label:
    role: Literal["frequency", "position", "placement", "values", "other"]
    parameter: str | None = None
    part: str = ""
    """Which part of a complex value, in which unit: one of `_PARTS`, `squared`, or nothing."""
    unit: str | None = None
    """Of a frequency."""
    rest: str = ""
    """What tells it from its like: `pos 7`."""

    @property
    def may_be_axis(self) -> bool:
        """A plain `angle` is a stirrer's or the phase. Only its values tell."""
        return self.role != "other" and self.parameter is None and self.part in ("angle", "deg", "rad")


def label_of(text: str) -> Label:
    text, parameter = text.lower(), None
    if match := _S_PARAMETER.search(text):
        ports = [port for port in match.groups()[1:] if port]
        parameter = "s" + ("," if len("".join(ports)) > 2 else "").join(ports)
        text = f"{text[: match.start()]} {match[1] or ''} {text[match.end() :]}"
    words = [piece for word in re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?|°", text) for piece in _pieces(word)]
    said = {meaning for meaning, known in _MEANINGS.items() if not known.isdisjoint(words)}
    parameter = parameter or next((name for name in ("s21", "s11", "power", "field") if name in said), None)
    part = next((part for part in _PARTS if part in said), "mag" if text.count("|") == 2 else "")
    if (parameter or "s").startswith("s") and part in ("", "linear", "mag") and _SQUARED.search(text):
        part = "squared"
    unit = next((word for word in words if word in HZ), None)
    rest = " ".join(word for word in words if word not in _NOT_A_NAME)
    if not parameter and ("frequency" in said or words == [unit]) and (unit or part in ("", "linear", "db")):
        return Label("other") if "setting" in said else Label("frequency", unit=unit)
    if "other" in said:
        return Label("other")
    numbered = any(word[0].isdigit() for word in words)
    if "placement" in said and not (parameter or part or numbered):
        return Label("placement")
    placing = "axis" in said or ("position" in said and not numbered)
    if placing and not parameter and "phase" not in said and part in ("", "angle", "deg", "rad"):
        return Label("position", part=part, rest=rest)
    return Label("values", parameter, part, rest=rest)


def parameter_in(text: str) -> str | None:
    """The S-parameter that a title or a file's name mentions, if it mentions only one."""
    found = set(re.findall(r"(?<![a-z])s[12][12](?!\d)", text.lower()))
    return found.pop() if len(found) == 1 else None


def _pieces(word: str) -> list[str]:
    return _PIECE.findall(word) if len(word) < 30 and _RUN_TOGETHER.fullmatch(word) else [word]
