"""The formats of a run: its reports, and its exports for other programs."""

from __future__ import annotations

from trialswitch.writers.formats import DEFAULT_FORMATS, FORMATS, DefaultFormats

EXPORTS = {"trace": "trace", "adam": "adam", "ars": "ars.json"}
"""Each export with its place in the run folder."""
ALL_FORMATS = (*FORMATS, *EXPORTS)
RUN_FORMATS = DefaultFormats((*DEFAULT_FORMATS, "trace"))
DEMO_FORMATS = DefaultFormats((*RUN_FORMATS, "docx"))
