"""What `vary: standard` tries for these methods."""

from trialswitch.plugin import Options


def ipcw(options: Options) -> dict[str, list[object]]:
    return {}


def msm(options: Options) -> dict[str, list[object]]:
    return {}
