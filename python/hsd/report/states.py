"""What tables and figures must know of logits, whose estimates belong to one state and are measured against a base."""

from collections.abc import Mapping

from hsd.report.sheet import Sheet


def bases_in_words(fits: Mapping[str, Sheet]) -> str:
    """The base states of the logits among the `fits`, as in "school in (1); home in (2), (3)".

    The headings, which are the keys of `fits`, are left out if all fits are logits with one base. Without any logit
    the text is empty.
    """
    headings_by_base: dict[str, list[str]] = {}
    for heading, fit in fits.items():
        if fit.states:
            headings_by_base.setdefault(fit.states[0], []).append(heading)
    phrases = []
    for base, headings in headings_by_base.items():
        is_of_all = len(headings) == len(fits)
        phrases.append(base if is_of_all else f"{base} in {', '.join(headings)}")
    return "; ".join(phrases)


def notes_on_bases(fits: Mapping[str, Sheet]) -> list[str]:
    """A note that names the base state of each logit among the `fits`, and warns if they differ. None without one."""
    bases = {fit.states[0] for fit in fits.values() if fit.states}
    if not bases:
        return []
    note = f"The logit's base state is {bases_in_words(fits)}."
    if len(bases) > 1:
        note += " Parameters do not compare across bases, even where they share a row."
    return [note]
