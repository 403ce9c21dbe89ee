"""The public interface, as introspection finds it."""

import inspect

import balcore

MODULES = (balcore, balcore.nmf, balcore.detection, balcore.selection, balcore.population)


def members_of(kind):
    """Its public methods and properties, with those that it inherits from balcore's classes."""
    own = (each for each in kind.__mro__ if each.__module__.startswith("balcore"))
    names = {name for each in own for name in vars(each) if not name.startswith("_")}
    return {name: getattr(kind, name) for name in sorted(names)}


# The name of each function and class. One that is exported twice has the first of its names.
EXPORTED = {
    exported: f"{module.__name__}.{name}"
    for module in reversed(MODULES)
    for name in module.__all__
    if callable(exported := getattr(module, name))
}
# Those and their members, by name.
PUBLIC = {name: each for each, name in EXPORTED.items()} | {
    f"{EXPORTED[kind]}.{name}": each
    for kind in filter(inspect.isclass, EXPORTED)
    for name, each in members_of(kind).items()
}
