"""The cases of tests/references, and the models that they describe."""

import json

from scipy import stats
from support import ROOT

import ruinfd as rf
from ruinfd._command.formula import Formula

FILES = ["ultimate", "finite_time", "published", "gerber_shiu", "discrete_time", "horizon", "barriers", "dynamics"]
FILES += ["calendar", "totals", "decisions"]
CASES = {
    f"{name}/{case['name']}": case
    for name in FILES
    for case in json.loads((ROOT / "tests" / "references" / f"{name}.json").read_text())
}
LAWS = {
    "compound": lambda count, size: rf.claims.Compound(count=build_law(**count), size=build_law(**size)),
    "discrete": rf.claims.Discrete,
    "mixture": lambda parts, weights: rf.claims.Mixture([build_law(**part) for part in parts], weights),
    "layer": lambda claims, **terms: rf.claims.Layer(build_law(**claims), **terms),
    "limited": lambda claims, limit: rf.claims.Layer(build_law(**claims), limit=limit),
}


def build_law(law, **arguments):
    return (LAWS.get(law) or getattr(stats, law))(**arguments)


def build_model(discrete=False, **arguments):
    if "regimes" in arguments:
        regimes = {name: build_model(**each) for name, each in arguments.pop("regimes").items()}
        return rf.RegimeSwitching(regimes=regimes, **arguments)
    for key, value in arguments.items():
        if isinstance(value, str):
            of_surplus = ("u", "t") if arguments.get("time_dependent") else ("u",)
            arguments[key] = Formula(key, value, *(("t",) if key in ("claim_rate", "premium") else of_surplus))
        elif isinstance(value, dict):
            arguments[key] = (rf.RiskyAsset if key == "investment" else build_law)(**value)
    return (rf.DiscreteTimeModel if discrete else rf.JumpDiffusion if "drift" in arguments else rf.RiskModel)(
        **arguments
    )


def build_choices(described, is_range):
    """Models by their labels, or the model as a function of the number that its formulas call a."""
    if not is_range:
        return {label: build_model(**each) for label, each in described.items()}

    def at(part, a):
        if isinstance(part, dict):
            return {key: value if key == "law" else at(value, a) for key, value in part.items()}
        return float(Formula("choice", part, "a")(a)) if isinstance(part, str) else part

    return lambda a: build_model(**at(described, a))
