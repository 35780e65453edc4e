"""Match the sheets of two workbooks, or the files of two folders, by name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection

from trialswitch.qc.findings import Difference, Rules, TableComparison


def matched(base: Collection[str], qc: Collection[str], rules: Rules, *, files: bool = False) -> dict[str, str]:
    """Map base's names to QC's: the same name, or else in any letter case, or else a file's without its extension."""

    def stem(name: str) -> str:
        return name.rpartition(".")[0] if files else name

    def beginnings(names: Collection[str]) -> set[str]:
        """Add the stems of file names, since a file of data/ or trace/ begins with its analysis's id."""
        ends = [name.rpartition("/")[2] for name in names] if files else []
        return {*names, *(own for end in ends for own in (end, stem(end), stem(stem(end))) if own)}

    renamed = rules.renaming.pair(beginnings(base), beginnings(qc))

    def in_base_words(name: str) -> str:
        folder, slash, end = name.rpartition("/") if files else ("", "", name)
        for own in (end, stem(end), stem(stem(end))):
            if own in renamed:
                return folder + slash + renamed[own] + end[len(own) :]
        return renamed.get(name, name)

    found: dict[str, str] = {}
    spellings: tuple[Callable[[str], str], ...] = str, str.lower, lambda name: stem(name).lower()
    for spell in spellings:
        taken = set(found.values())
        ours = {name: spell(name) for name in base if name not in found}
        theirs = {name: spell(in_base_words(name)) for name in qc if name not in taken}
        counts, partner = Counter(ours.values()), {key: name for name, key in theirs.items()}
        others = Counter(theirs.values())
        found |= {name: partner[key] for name, key in ours.items() if counts[key] == others[key] == 1}
    return found


def compare_parts(
    kind: str, base: Collection[str], qc: Collection[str], compare: Callable[[str, str], TableComparison], rules: Rules
) -> TableComparison:
    """Compare the sheets or files that match, and report those that only one side has."""
    result, partners = TableComparison(), matched(base, qc, rules, files=kind == "file")
    taken = set(partners.values())
    only_qc = [name for name in qc if name not in taken]
    for side, names in (("base", base), ("QC", only_qc)):
        for name in names:
            if rules.ignores(name):
                result.left_out.append(f"{name} (ignored)")
            elif side == "base" and name in partners:
                result.add(name, compare(name, partners[name]))
            elif side == "base" and rules.subset:
                result.left_out.append(f"{name} (only in base)")
            else:
                result.add(name, TableComparison(differences=[Difference(f"{kind} only in {side}")]))
    return result
