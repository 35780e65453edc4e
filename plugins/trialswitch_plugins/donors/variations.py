"""What `vary: standard` tries for these methods."""

from trialswitch.plugin import Options


def ec_switchers(options: Options) -> dict[str, list[object]]:
    return {}


def ec_treated(options: Options) -> dict[str, list[object]]:
    return {}


def ec_unweighted(options: Options) -> dict[str, list[object]]:
    return {}


def kmi(options: Options) -> dict[str, list[object]]:
    return {}


def rsi(options: Options) -> dict[str, list[object]]:
    return {}


def tvw(options: Options) -> dict[str, list[object]]:
    return {}


def wkmi(options: Options) -> dict[str, list[object]]:
    return {}


def wrsi(options: Options) -> dict[str, list[object]]:
    return {}
