"""Scenarios from a user's file. Whatever is wrong with it becomes one line, with its place."""

import ast
import inspect
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType

from faxemu.conformance.definitions import Scenario
from faxemu.conformance.peers.base import Mistake
from faxemu.errors import FaxError, InputError

ScenarioSource = str | Path | Scenario


def load_scenarios(*sources: ScenarioSource | Iterable[ScenarioSource]) -> list[Scenario]:
    """The scenarios of these Python files, in order. Each file is run, as an import would run it.

    A `Scenario` among them stands for itself. Raises InputError.
    """
    found: dict[str, Scenario] = {}
    for source in sources:
        if isinstance(source, Scenario):
            scenarios = [source]
        elif isinstance(source, str | Path):
            scenarios = _scenarios_in(Path(source))
        else:
            scenarios = load_scenarios(*source)
        for scenario in scenarios:
            first = found.setdefault(scenario.name, scenario)
            if first is not scenario:
                raise InputError(f"{scenario.place}: {first.place} is also named {first.name}")
    return list(found.values())


def _place_of(error: BaseException, file: str) -> str | None:
    """FILE:LINE of the last line that ran in that file, or in one beside it."""
    frames = reversed(traceback.extract_tb(error.__traceback__))
    frame = next((f for f in frames if Path(f.filename).parent == Path(file).parent), None)
    return frame and f"{frame.filename}:{frame.lineno}"


def one_line(error: BaseException, file: str, otherwise: str) -> str:
    """The error with its place, which is `otherwise` if no line of the user's is to blame."""
    place, text = _place_of(error, file), f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.lineno:
        place, text = f"{error.filename}:{error.lineno}", f"{type(error).__name__}: {error.msg}"
    elif isinstance(error, Mistake):
        place, text = error.place or place, str(error)
    elif isinstance(error, FaxError):
        text = str(error)
    return " ".join(f"{place or otherwise}: {text}".split())


def _scenarios_in(path: Path) -> list[Scenario]:
    file = str(path.absolute())
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        tree = ast.parse(source, file)
        module = _run(tree, file)
        _check_names_differ(tree, file)
        _check_helpers_run(tree, module, file)
    except (Exception, SystemExit) as error:
        raise InputError(one_line(error, file, str(path))) from error
    if scenarios := list(_scenarios_among(vars(module).values())):
        return scenarios
    raise InputError(f"{path}: it has no function under @scenario(...)")


def _run(tree: ast.Module, file: str) -> ModuleType:
    """It may import the files beside it, but its own name hides no other module."""
    module = ModuleType(f"<{file}>")
    module.__file__, folder = file, str(Path(file).parent)
    sys.modules[module.__name__] = module  # Dataclasses look for it there.
    if folder not in sys.path:
        sys.path.append(folder)
    with redirect_stdout(sys.stderr):  # What it prints must not end up in the JSON.
        exec(compile(tree, file, "exec"), vars(module))
    return module


def _scenarios_among(values: Iterable[object]) -> Iterator[Scenario]:
    for value in values:
        items = value if isinstance(value, list | tuple) else [value]
        yield from (item for item in items if isinstance(item, Scenario))


def _check_names_differ(tree: ast.Module, file: str) -> None:
    """Python would silently drop the first of two scenarios with one name."""
    lines: dict[str, int] = {}
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and node.name in lines:
            text = f"{node.name} is already defined on line {lines[node.name]}"
            raise Mistake(text, f"{file}:{node.lineno}")
        if isinstance(node, ast.FunctionDef) and node.decorator_list:
            lines[node.name] = node.lineno


def _check_helpers_run(tree: ast.Module, module: ModuleType, file: str) -> None:
    """A generator that is only called does nothing, so its scenario would pass untried."""
    for node in ast.walk(tree):
        match node:
            case ast.Expr(ast.Call(ast.Name(name))):
                if inspect.isgeneratorfunction(vars(module).get(name)):
                    raise Mistake.not_run(name, f"{file}:{node.lineno}")
