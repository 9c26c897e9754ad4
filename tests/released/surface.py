"""The public names and options of the installed faxemu, as data that can be compared."""

import dataclasses
import dis
import enum
import importlib
import inspect

import click

from faxemu.cli import main


def resolve(path):
    """The object that `module:name` stands for."""
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(module), name)


def parameters(function):
    """Each parameter as [name, whether it can be given by position, whether it is required]."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind is not p.KEYWORD_ONLY, p.default is p.empty]
        for p in found
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def members(cls):
    """The public attributes of a class, those that only its instances have included."""
    names = set(dir(cls))
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    for base in cls.__mro__:
        if inspect.isfunction(init := vars(base).get("__init__")):
            names |= {op.argval for op in dis.get_instructions(init) if op.opname == "STORE_ATTR"}
    return {name for name in names if not name.startswith("_")}


def is_enum(value):
    return isinstance(value, enum.EnumType)


def options():
    """For each command, each spelling of each option, with the choices that it has."""
    (group,) = (value for value in vars(main).values() if isinstance(value, click.Group))
    context = click.Context(group)
    return {
        name: {
            spelling: [str(choice) for choice in getattr(option.type, "choices", ())]
            for option in group.get_command(context, name).params
            if isinstance(option, click.Option)
            for spelling in option.opts
        }
        for name in group.list_commands(context)
    }
