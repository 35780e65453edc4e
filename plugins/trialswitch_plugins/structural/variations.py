"""What `vary: standard` tries for these methods."""

from trialswitch.plugin import Options


def ipe(options: Options) -> dict[str, list[object]]:
    return {}


def rpsftm(options: Options) -> dict[str, list[object]]:
    return {}


def tse(options: Options) -> dict[str, list[object]]:
    return {}


def tse_gest(options: Options) -> dict[str, list[object]]:
    return {}
