"""A Griffe extension that gives the reference the signatures that Python itself reports.

The source alone does not tell them: `Selector` inherits its arguments, the optimizers become
dataclasses through `traced`, and some defaults are the names of constants.
"""

import dataclasses
import inspect
import pkgutil
from typing import Any

import griffe


class Signatures(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **kwargs: Any) -> None:
        for member in pkg.members.values():
            if isinstance(member, griffe.Module):
                self.on_package(pkg=member)
            elif member.is_alias or not member.docstring or "Args:" not in member.docstring.value:
                continue
            elif isinstance(member, griffe.Function):
                for name, given in _parameters(member).items():
                    member.parameters[name].default = _default(given)
            elif isinstance(member, griffe.Class) and "__init__" not in member.members:
                member.set_member("__init__", _constructor(member))


def _parameters(member: griffe.Object) -> dict[str, inspect.Parameter]:
    target = pkgutil.resolve_name(f"{member.module.path}:{member.name}")
    found = dict(inspect.signature(target).parameters)
    for each in dataclasses.fields(target) if dataclasses.is_dataclass(target) else ():
        if each.default_factory is not dataclasses.MISSING:
            found[each.name] = found[each.name].replace(default=each.default_factory())
    return found


def _default(parameter: inspect.Parameter) -> str | None:
    return None if parameter.default is parameter.empty else repr(parameter.default)


def _constructor(cls: griffe.Class) -> griffe.Function:
    fields = [
        griffe.Parameter(
            name,
            annotation=cls.all_members[name].annotation,
            kind=griffe.ParameterKind[given.kind.name.lower()],
            default=_default(given),
        )
        for name, given in _parameters(cls).items()
    ]
    own = griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)
    return griffe.Function("__init__", parameters=griffe.Parameters(own, *fields), parent=cls)
