"""Claims that cost nothing, as most do in an excess layer, are no claims. Only the others set the pace."""

from dataclasses import replace

from ..claims._law import table_of
from ..claims._positive import Positive
from .problem import Problem
from .terms import Claims, Switch, Term


def thinned(problem: Problem) -> Problem:
    """The same problem with no claims of 0. One that would have ended a wait becomes a switch to the next wait."""
    laws = {term.law for term in problem.terms if isinstance(term, Claims)}
    positive = {law: Positive(law.law) for law in laws if law.atoms[0].size and law.atoms[0][0] == 0}  # type: ignore[arg-type]
    if not positive:
        return problem

    def without_zeros(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        kept = list[Term]()
        for term in terms:
            if not (isinstance(term, Claims) and (law := positive.get(term.law))):
                kept.append(term)
                continue
            kept.append(replace(term, rate=term.rate * law.share, law=table_of(law)))
            free = term.rate * float(term.law.atoms[1][0])
            after = [(to, share) for to, share in enumerate(term.after or ()) if share and to != term.state]
            kept += [Switch(state=term.state, to=to, rate=free * share) for to, share in after]
        return tuple(kept)

    if schedule := problem.schedule:
        terms_at = schedule.terms_at
        schedule = replace(schedule, terms_at=lambda time: without_zeros(terms_at(time)))
    return replace(problem, terms=without_zeros(problem.terms), schedule=schedule)
