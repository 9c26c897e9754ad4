"""Reading a TOML file of settings, with one clear line for whatever is wrong in it."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from faxemu.errors import InputError
from faxemu.plaintext import encoding_of

T = TypeVar("T")

VERSION = 1
MOST_BYTES = 1 << 20


def built_in_names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def is_file(name: str | Path) -> bool:
    """Whether something of this name can be opened as a file. Any text may be asked about."""
    try:
        return Path(name).exists() and not Path(name).is_dir()
    except (OSError, ValueError):
        return False


def locate(name: str | Path, built_ins: Path, what: str) -> Path:
    """A built-in of that name, or else the file, or else a built-in that is spelt differently."""
    if isinstance(name, str) and name in built_in_names(built_ins):
        return built_ins / f"{name}.toml"
    if is_file(name):
        return Path(name)
    usual = str(name).strip().lower().replace("color", "colour").replace("_", "-")
    if isinstance(name, str) and usual in built_in_names(built_ins):
        return built_ins / f"{usual}.toml"
    choices = ", ".join(built_in_names(built_ins))
    raise InputError(f"{what} {name}: no such file, and not one of {choices}")


def read_toml(path: Path, what: str) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
        if len(data) > MOST_BYTES:
            raise InputError(f"{what} {path}: too large to be a settings file")
        text = data.decode(encoding_of(data) or "utf-8", "replace")
        values = tomllib.loads("\n".join(text.splitlines()))
    except OSError as error:
        raise InputError(f"{what} {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "; it has no-break spaces, as if copied from a web page" * ("\xa0" in text)
        raise InputError(f"{what} {path}: not valid TOML: {error}{hint}") from None
    if not values:
        raise InputError(f"{what} {path}: it has no settings")
    return values


class Settings:
    """Hands out checked values, and afterwards complains of any key that nobody asked for."""

    def __init__(self, values: Mapping[str, Any], source: str) -> None:
        self._values = values
        self._source = source
        self._asked: set[str] = set()
        if self.number("version", VERSION, 1, 1 << 16) > VERSION:
            self.refuse(f"version {values['version']} needs a newer faxemu")

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self._source}: {cause}")

    def flag(self, key: str, default: bool) -> bool:
        return self._typed(key, default, bool, "true or false")

    def text(self, key: str, default: str = "") -> str:
        return self._typed(key, default, str, "text in quotes")

    def texts(self, key: str, default: tuple[str, ...] = ()) -> tuple[str, ...]:
        values = self._typed(key, list(default), list, "a list")
        if not all(isinstance(value, str) for value in values):
            self.refuse(f"{key} must be a list of texts in quotes")
        return tuple(values)

    def number(self, key: str, default: int, least: int, most: int) -> int:
        value = self._typed(key, default, int, "a whole number")
        if not least <= value <= most:
            self.refuse(f"{key} must be from {least} to {most}")
        return value

    def choice(self, key: str, default: object, choices: Mapping[Any, T]) -> T:
        self._asked.add(key)
        return self._chosen(key, self._values.get(key, default), choices)

    def choices(self, key: str, choices: Mapping[Any, T]) -> list[T]:
        values: list[object] = self._typed(key, [], list, "a list")
        return [self._chosen(key, value, choices) for value in values]

    def finish(self) -> None:
        for key in sorted(self._values.keys() - self._asked):
            close = get_close_matches(key, self._asked, n=1)
            self.refuse(f"unknown setting {key}" + (f"; did you mean {close[0]}?" if close else ""))

    def _typed(self, key: str, default: T, kind: type[T], words: str) -> T:
        self._asked.add(key)
        value = self._values.get(key, default)
        if type(value) is not kind:
            self.refuse(f"{key} must be {words}")
        return value

    def _chosen(self, key: str, value: object, choices: Mapping[Any, T]) -> T:
        by_name = {str(name).lower(): choice for name, choice in choices.items()}
        name = str(value).strip().lower().replace("color", "colour")
        if name not in by_name:
            self.refuse(f"{key} cannot be {value!r}; choose from {', '.join(map(str, choices))}")
        return by_name[name]
