"""The key=value files that scanners write. configparser refuses their repeated keys and stray lines."""

import re
from copy import copy
from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.text import mm_per, read_lines, to_number

_MODE = re.compile(r"type|mode|trajectory|orbit|geometry|scan|motion|acquisition")
_FREE_TEXT = re.compile(r"name|prefix|sample|object|comment|descr|note|label|title")


def _plain(key: str) -> str:
    return re.sub(r"[\s_\"']", "", key).lower()


class KeyedText:
    """Keys ignore case and spaces. Where sections repeat a key, the first section counts."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._entries: dict[str, list[tuple[str, str]]] = {}
        section = ""
        for line in read_lines(path):
            if line.startswith("["):
                section = _plain(line)
            elif len(cells := line.split(";")) == 4 and "=" not in line:  # Name;Type;Value;Unit
                self._entries.setdefault(_plain(cells[0]), []).append((section, cells[2].strip()))
                self._entries.setdefault(_plain(f"{cells[0]} unit"), []).append((section, cells[3].strip()))
            elif "=" in line and not line.startswith(("#", ";", "%")):
                key, value = line.split("=", 1)
                value = re.split(r"\s[#;]", value)[0].strip().strip("\"'").strip()
                self._entries.setdefault(_plain(key), []).append((section, value))

    def within(self, section: str) -> "KeyedText":
        """Only the keys of one section."""
        part = copy(self)
        own = (
            (key, [each for each in entries if each[0] == _plain(f"[{section}]")])
            for key, entries in self._entries.items()
        )
        part._entries = {key: entries for key, entries in own if entries}
        return part

    def __contains__(self, key: str) -> bool:
        return _plain(key) in self._entries

    def mention(self, pattern: str) -> str | None:
        """A line that sets a mode to this, or that switches on a key of this name. Names and remarks do not count."""
        lines = ((key, value) for key, entries in self._entries.items() for _, value in entries if "\\" not in value)
        for key, value in lines:
            off = value.lower() in ("", "false", "off", "no") or to_number(value) == 0
            is_mode = _MODE.search(key) and not _FREE_TEXT.search(key)
            if (is_mode and re.fullmatch(pattern, value.lower())) or (re.search(pattern, key) and not off):
                return f"{key}={value}"
        return None

    def in_use(self, *keys: str, idle: float = 0) -> list[str]:
        """Those of the keys that have a value other than `idle`, each with it."""
        values = {key: self.text(key) for key in keys}
        return [
            f"{key}={value}"
            for key, value in values.items()
            if value.upper() not in ("", "OFF") and to_number(value) != idle
        ]

    def text(self, key: str) -> str:
        """The value as text, which is empty where the key is absent."""
        entries = self._entries.get(_plain(key), [("", "")])
        values = {value for section, value in entries if section == entries[0][0]}
        if len(values) > 1:
            raise InputError(f"{self.path.name} gives {key} as both {' and '.join(sorted(values))}. Delete one.")
        return values.pop()

    def optional(self, key: str) -> float | None:
        """The value as a number, or None where it is absent."""
        text = self.text(key)
        if not text:
            return None
        value = to_number(text)
        if value is None:
            raise InputError(f"In {self.path.name}, {key} is {text!r}, which is not a number. Correct that line.")
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text) and not self._has_decimal_commas():
            raise InputError(
                f"In {self.path.name}, the comma in {key}={text} could mark decimals or thousands. "
                "Write the number with a decimal point and no other mark."
            )
        return value

    def number(self, key: str) -> float:
        """A number that must be there."""
        if (value := self.optional(key)) is None:
            raise InputError(f"{self.path.name} has no value for {key}. Is the file complete? Add that line.")
        return value

    def count(self, key: str) -> int:
        """A positive whole number that must be there."""
        value = self.number(key)
        if value < 1 or value % 1 or re.fullmatch(r"\d{1,3}[.,]\d{3}", self.text(key)):
            raise InputError(f"In {self.path.name}, {key} is {self.text(key)!r}. Write it as a plain whole number.")
        return int(value)

    def length_mm(self, key: str, unit_key: str) -> float:
        """A length that must be there, in the unit that another key names."""
        unit = self.text(unit_key) or "mm"
        if (scale := mm_per(unit)) is None:
            raise InputError(f"In {self.path.name}, {unit_key} is {unit!r}. Use m, cm, mm, um or nm.")
        return self.number(key) * scale

    def _has_decimal_commas(self) -> bool:
        values = (value for entries in self._entries.values() for _, value in entries)
        return any(re.fullmatch(r"[-+]?(0,\d+|\d+,(\d{1,2}|\d{4,}))", value) for value in values)
