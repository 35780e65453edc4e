"""The description of an analysis's method that the exports give."""

from __future__ import annotations

from trialswitch.estimator.binding import Method
from trialswitch.messages import as_yaml
from trialswitch.report.wording import Wording


def describe_method(method: Method, words: Wording) -> str:
    """Name the method, say how it adjusts under these options, and list the options as a plan gives them."""
    estimator = method.estimator
    sentences = [words.plain(own) for own in method.description.paragraph] or [f"Strategy: {estimator.strategy}."]
    options = {key: value for key, value in method.options.model_dump(mode="json").items() if value not in (None, [])}
    return " ".join([f"{estimator.title}, version {estimator.version}.", *sentences, f"Options: {as_yaml(options)}"])
