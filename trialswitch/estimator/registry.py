"""Find the installed estimators through pluggy."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata

import pluggy

from trialswitch.errors import TrialswitchError, describe
from trialswitch.estimator.contract import API_VERSION, Estimator
from trialswitch.estimator.options import Options
from trialswitch.messages import Message

GROUP = "trialswitch"

hookimpl = pluggy.HookimplMarker(GROUP)
_hookspec = pluggy.HookspecMarker(GROUP)


class PluginError(TrialswitchError):
    """A plugin cannot be used. The message names the plugin and gives the reason."""


class _Hooks:
    @_hookspec(firstresult=True)
    def trialswitch_estimator(self) -> Estimator | None:
        """Return the plugin's estimator. Its name must be that of the plugin's entry point."""


@dataclass(frozen=True)
class _Source:
    origin: str
    plugin: object


@functools.cache
def _entry_points() -> tuple[metadata.EntryPoint, ...]:
    return tuple(metadata.entry_points(group=GROUP))


class Registry:
    """The available estimators, by name.

    Each estimator is loaded when it is first needed, so a broken plugin affects only its own analyses. `plugins` adds
    modules or objects that have the hook but no entry point, such as an estimator written in a notebook.
    """

    def __init__(self, plugins: Iterable[object] = (), *, installed: bool = True) -> None:
        self._sources: dict[str, list[_Source]] = {}
        self._loaded: dict[str, Estimator] = {}
        for entry in _entry_points() if installed else ():
            origin = f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.value
            self._sources.setdefault(entry.name, []).append(_Source(origin, entry))
        for plugin in plugins:
            estimator = plugin if isinstance(plugin, Estimator) else _call_hook(plugin)
            self._sources.setdefault(estimator.name, []).append(_Source("the calling script", estimator))

    @property
    def names(self) -> list[str]:
        return sorted(self._sources)

    def origin(self, name: str) -> str:
        """Name the package and version that provide an estimator."""
        return " and ".join(source.origin for source in self._sources[name])

    def load(self, name: str) -> Estimator:
        """Return the estimator of this name, or raise PluginError if it cannot be loaded."""
        if name not in self._loaded:
            source, *others = self._sources[name]
            if others:
                raise PluginError(
                    Message(
                        f"More than one plugin is named '{name}'. They come from {self.origin(name)}.",
                        advice="Uninstall or rename all but one of them.",
                    )
                )
            try:
                self._loaded[name] = _load(name, source.plugin)
            except (Exception, SystemExit) as error:
                opening = f"The plugin '{name}' from {source.origin} failed to load. "
                raise PluginError(Message.of(describe(error)).after(opening)) from error
        return self._loaded[name]

    def load_all(self) -> dict[str, Estimator | PluginError]:
        """Return every estimator by name, with the error in place of each one that cannot be loaded."""
        found: dict[str, Estimator | PluginError] = {}
        for name in self.names:
            try:
                found[name] = self.load(name)
            except PluginError as error:
                found[name] = error
        return found


def _call_hook(plugin: object) -> Estimator:
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(_Hooks)
    manager.register(plugin)
    estimator = manager.hook.trialswitch_estimator()
    if not isinstance(estimator, Estimator):
        raise PluginError(
            Message(
                "The plugin has no hook named trialswitch_estimator that returns an Estimator.",
                advice="Add that function, and decorate it with @hookimpl.",
            )
        )
    return estimator


def _load(name: str, plugin: object) -> Estimator:
    if isinstance(plugin, metadata.EntryPoint):
        plugin = plugin.load()
    estimator = plugin if isinstance(plugin, Estimator) else _call_hook(plugin)
    if estimator.api_version != API_VERSION:
        raise PluginError(
            Message(
                f"The plugin is built for plugin API version {estimator.api_version}, but this release of "
                f"trialswitch has plugin API version {API_VERSION}.",
                advice="Install releases of the plugin and of trialswitch that have the same API version.",
            )
        )
    if estimator.name != name:
        raise PluginError(
            Message(
                f"The plugin's estimator is named '{estimator.name}', but its entry point is named '{name}'.",
                advice="Give both the same name.",
            )
        )
    if not issubclass(estimator.options, Options):
        raise PluginError(
            Message(
                "The estimator's options class is not a subclass of trialswitch.plugin.Options.",
                advice="Derive the class from Options.",
            )
        )
    return estimator
