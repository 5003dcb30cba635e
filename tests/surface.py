"""The public interface as plain values: every name, argument and flag."""

import argparse
import dataclasses
import functools
import inspect

import fuzzyjax as fj
from fuzzyjax.cli.arguments import parser


def arguments(function):
    """Each argument's name, kind and default."""
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def describe(thing):
    if not isinstance(thing, type):
        return {"()": arguments(thing)} if callable(thing) else {}
    members = {name: getattr(thing, name, None) for name in dir(thing) if not name.startswith("_")}
    own = {name: m for name, m in members.items() if str(getattr(m, "__module__", "")).startswith("fuzzyjax")}
    found = dict.fromkeys(members) | {
        name: arguments(m) for name, m in own.items() if callable(m) and inspect.isroutine(m)
    }
    if dataclasses.is_dataclass(thing):
        found |= {field.name: None for field in dataclasses.fields(thing) if not field.name.startswith("_")}
        found["()"] = [a for a in arguments(thing.__init__)[1:] if not a[0].startswith("_")]
    return found


@functools.cache
def names():
    modules = {"": fj} | {f"{name}.": getattr(fj, name) for name in ("estimators", "observe", "plots", "datasets")}
    return {prefix + name: describe(getattr(m, name)) for prefix, m in modules.items() for name in m.__all__}


def flags():
    """For each command, its flags with their defaults."""
    (commands,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {flag: repr(a.default) for a in command._actions for flag in a.option_strings or [a.dest]}
        for name, command in commands.choices.items()
    }
