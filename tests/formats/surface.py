"""What other programs may rely on: public names with their arguments, and commands with their flags."""

import inspect

import typer

import sensitivity
import sensitivity.simulation
from sensitivity.cli import build


def _arguments(function):
    """By name: its place if it may be given by position, and its default."""
    return {
        p.name: [None if p.kind is p.KEYWORD_ONLY else i, _default(p.default, p.default is p.empty)]
        for i, p in enumerate(inspect.signature(function).parameters.values())
    }


def _default(value, required):
    return (
        "required" if required else repr(value) if isinstance(value, int | float | str | None) else "optional"
    )


def surface():
    found = {}
    for module in (sensitivity, sensitivity.simulation):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            made_by_users = inspect.isfunction(thing) or name in ("Resources", "Thresholds")
            found[path] = _arguments(thing) if made_by_users else {}
            for key, member in vars(thing).items() if inspect.isclass(thing) else ():
                if not key.startswith(("_", "model_")):
                    found[f"{path}.{key}"] = _arguments(member) if inspect.isfunction(member) else {}
    for name, command in typer.main.get_command(build()).commands.items():
        found[f"sensitivity {name}"] = {
            p.opts[0] if p.param_type_name == "option" else f"argument {i}": [
                None,
                _default(p.default, p.required),
            ]
            for i, p in enumerate(command.params)
        }
    return found
