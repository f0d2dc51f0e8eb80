"""Proposing roles from the names that fisheries models commonly use."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.own_models.importing.code import names
from sensitivity.own_models.importing.terms import Term

_GEARS = {
    "fleets.TN": r"(?i:trap_?(?:net)?s?)|TN|(?<![a-z])tn(?![a-z])",
    "fleets.GN": r"(?i:gill_?(?:net)?s?)|GN|(?<![a-z])gn(?![a-z])",
    "fleets.COM": r"(?i:commercial)|(?<![a-z])comm?(?![a-z])|Comm?(?![a-z])|COMM?(?![A-Z])",
    "fleets.REC": r"(?i:recreational|sport)",
    "surveys.survey": r"(?i:survey|srv)",
}
_LETTERS = {"T": "fleets.TN", "G": "fleets.GN"}
_ONLY_FLEET = "fleets.fishery"
_AFFIXES = (
    r"in|obs|observed|pred|resid|res|log|ln|sd|sigma|sig|rho|prior|lambda|lam|emphasis|emph|like|lik|nll|nlp"
)
_AFFIXES += r"|ssq|ss|med|median|total|tot|wt|w|ll|l|f"

# The first pattern that fits decides. Each is: the role, the name without its gear, and the dimensions.
_INPUTS: tuple[tuple[str, str, tuple[int, ...]], ...] = (
    ("recruitment.sd", r"^(in|prior)?(sd|sigma|sig|rho)(sr|r|rec\w*)$|^(sr|rec\w*)(sd|sigma)$", (0,)),
    ("", r"sd|sigma|cv$|^cv|^rho|dev|var$|ratio|lambda", (0, 1, 2)),
    ("biology.maturity", r"^(in|prop|p)?mat(ur[a-z]*|a|age|atage|f)?$|matur", (1, 2)),
    ("biology.proportion_female", r"fem", (0, 1)),
    ("biology.spawning_time", r"^sp[a-z]*(time|frac)|(time|frac[a-z]*|^t)(of)?sp", (0,)),
    ("biology.fecundity", r"^(in)?(eggs?per(kg|lb|g)|eggskg|fec(undity)?)$", (0,)),
    ("natural_mortality.prior.median", r"^(in)?(log|ln)?((med|median|prior|mean)(log|ln)?m|m(med|median|prior)[a-z]*|m|natmort)$", (0,)),
    ("biology.lamprey_mortality", r"lamp|^(in)?ml$", (1, 2)),
    ("{}.effort_adjustment", r"eff[a-z]*adj|adj[a-z]*eff|(depth|height)", (1,)),
    ("{}.reported_fraction", r"(harv|catch)[a-z]*adj|report|^adj(ust)?$", (0, 1)),
    ("{}.effort", r"effort|eff$", (1,)),
    ("{}.mean_weight", r"(mn|mean|avg|ave)w", (1,)),
    ("{}.sample_size", r"nsamp|^(in)?ess$|samp[a-z]*(size|n)|^(in)?neff", (1,)),
    ("{}.harvest", r"harv|catch|yield|landing|^(in)?obsct?$", (1,)),
    ("{}.index", r"cpu?e|index", (1,)),
    ("{}.weight_at_age", r"^(in)?(w|wt|wgt|weight)(a|aa|age|atage)$", (1,)),
)  # fmt: skip
_FRACTIONS = ("maturity", "proportion_female", "spawning_time", "reported_fraction")
_PARAMETERS: tuple[tuple[str, str, tuple[int, ...]], ...] = (
    ("", r"sd|sigma|^(log|ln)?sig$|cv$", (0, 1)),
    ("natural_mortality.log_m", r"^(log|ln)(m|natmort[a-z]*)$|^(m|natmort)(log|ln)$", (0,)),
    ("{}.selectivity.deviations", r"(sel|p1).*(dev|walk|rw)|(dev|walk|rw).*(sel|p1)", (1,)),
    ("{}.catchability.deviations", r"(eff|q).*(dev|walk|rw|err)|(dev|walk|rw).*(eff|q)", (1,)),
    ("{}.catchability.log_q", r"^(log|ln)?(q[t0]?|catchability)(log|ln)?$", (0, 1)),
    ("{}.selectivity.trend2", r"quad|(trend|time|drift)2|(sel|p1).*[tbc]2$", (0,)),
    ("{}.selectivity.trend1", r"lin(ear)?$|trend|drift|time1|(sel|p1).*[tbc]1$", (0,)),
    *((f"{{}}.selectivity.log_p{k}", rf"^(log|ln)?(sel[a-z]*p?|p){k}(sel)?$", (0,)) for k in range(1, 5)),
    ("population.deviations", r"relpop|^(log|ln)?(r|rec[a-z]*|pop|n)(log)?dev|dev[a-z]*(rec|pop)", (1,)),
    ("population.log_scale", r"popscal|^(log|ln)?(r0|rbar|scale|(mean|avg)(log)?(r|rec[a-z]*))(log)?$", (0,)),
    ("recruitment.log_alpha", r"^(log|ln)?(sr|rec|ricker)?(log|ln)?alpha(sr)?$", (0,)),
    ("recruitment.log_beta", r"^(log|ln)?(sr|rec|ricker)?(log|ln)?beta(sr)?$", (0,)),
)  # fmt: skip
_TERMS = {
    "{}.composition": r"^(pa|paa|p|ac)$|comp|prop|multinom|dirichlet|^ages?$|nsamp",
    "{}.selectivity": r"sel|devp1",
    "{}.catchability": r"eff(?!n)|^e$|^qt?$|qdev|devq|catchab",
    "natural_mortality": r"^m$|natmort",
    "recruitment": r"^rec|^s?r$|^rdev|stockrec",
    "{}.total": r"cpu?e|^index$",
    "{}.catch": r"catch|harv|yield|landing|^ct?$",
}
_CHOICES = {
    "recruitment.curve": {"ricker": "ricker", "beverton_holt": r"bev|b-?h\b", "free": r"free|none|no curve"},
    "biology.eggs": {"proportional": "proportional|per kg", "linear": "linear"},
}


class Naming:
    """`known` holds every name in the model, since one name alone seldom shows the convention."""

    def __init__(self, known: Collection[str]) -> None:
        self._known, joined = set(known), " ".join(known).lower()
        self.is_fishery = bool(re.search(r"age", joined) and re.search(r"catch|harv|effort|sel|recr", joined))
        self._lettered = sum(self._paired(name) is not None for name in known) >= 4
        self._gears = {self.split(name)[0] for name in known} - {None}

    def _paired(self, name: str) -> int | None:
        """Where a T or a G tells this name from its twin, as in effortT and effortG."""
        for found in re.finditer(r"[TG]|(?<![a-zA-Z])[tg](?![a-z])", name):
            i = found.start()
            if name[:i] + name[i].translate(str.maketrans("TGtg", "GTgt")) + name[i + 1 :] in self._known:
                return i
        return None

    def split(self, name: str) -> tuple[str | None, str]:
        """The gear that a name speaks of, and the rest of it in plain lower case."""
        gear, rest = None, name
        for path, pattern in _GEARS.items():
            if found := re.search(pattern, name):
                gear, rest = path, name[: found.start()] + name[found.end() :]
                break
        if gear is None and self._lettered:
            lone = re.search(r"(?<=[a-z_])[TG](?![A-Za-z])", name)
            i = self._paired(name)
            if i is not None or (lone and (i := lone.start())):
                gear, rest = _LETTERS[name[i].upper()], name[:i] + name[i + 1 :]
        return gear, re.sub(r"[^a-z0-9]", "", rest.lower())

    def _filled(self, role: str, gear: str | None) -> str | None:
        if "{}" not in role:
            return role if gear is None and role else None
        if gear is None and role.endswith("effort_adjustment") and "fleets.GN" in self._gears:
            gear = "fleets.GN"  # it is the gill nets whose height has changed
        if gear is None and not any(path.startswith("fleets") for path in self._gears if path):
            gear = None if role.endswith("weight_at_age") else _ONLY_FLEET
        if gear and gear.startswith("surveys") and re.search(r"effort|harvest|catch$|weight|fraction", role):
            return None
        if gear and gear.startswith("fleets") and role.endswith((".index", ".total")):
            return None
        return gear and role.format(gear)

    def _match(
        self, rules: Iterable[tuple[str, str, tuple[int, ...]]], name: str, dimensions: int
    ) -> str | None:
        gear, rest = self.split(name)
        fits = (role for role, pattern, shapes in rules if dimensions in shapes and re.search(pattern, rest))
        return self._filled(next(fits, ""), gear) if self.is_fishery else None

    def input(self, name: str, values: Floats) -> str | None:
        """`values` has NaN where one is missing."""
        role = self._match(_INPUTS, name, values.ndim)
        if role is None or self.is_logarithm(name):
            return role if role == "natural_mortality.prior.median" else None
        most = 1.0 + 1e-9 if role.endswith(_FRACTIONS) else np.inf
        return None if (values < 0).any() or (values > most).any() else role

    def is_logarithm(self, name: str) -> bool:
        return bool(re.search(r"^(in|obs|med|median|prior|mean)?(log(?!i[ts])|ln)", self.split(name)[1]))

    def parameters(self, dimensions: dict[str, int]) -> dict[str, str]:
        """By name. Selectivity parameters that give no number are numbered in the order of declaration."""
        roles: dict[str, str] = {}
        for name, count in dimensions.items():
            if (role := self._match(_PARAMETERS, name, count)) and role not in roles.values():
                roles[name] = role
        for name, count in dimensions.items():
            gear, rest = self.split(name)
            if (
                self.is_fishery
                and name not in roles
                and not count
                and re.search(r"sel|inf|slope|[al]50", rest)
            ):
                free = (self._filled(f"{{}}.selectivity.log_p{k}", gear) for k in range(1, 5))
                role = next((role for role in free if role not in roles.values()), None)
                if role and not re.search(r"sd|sig|linf", rest) and (gear or "sel" in rest):
                    roles[name] = role
        return roles

    def term(self, term: Term, emphasis: str = "") -> str | None:
        """The nearest names that tell decide: the emphasis, the variables that hold the term, then its own."""
        levels: list[Sequence[str]] = [[emphasis], *([h] for h in term.holders), names(term.text), term.inner]
        kind: str | None = None
        gears: set[str] = set()
        for level in levels if self.is_fishery else ():
            parts = [self.split(name) for name in level]
            cores = {re.sub(rf"^({_AFFIXES})*?(?=(s?r|m|e|qt?|ct?|paa?|ac|ages?|rec\w*|rdevs?)({_AFFIXES})*$)", "", rest) for _, rest in parts if len(rest) < 30}  # fmt: skip
            cores |= {re.sub(rf"(?<=.)({_AFFIXES})+$", "", core) for core in cores}
            kinds = [role for role, pattern in _TERMS.items() if any(re.search(pattern, c) for c in cores)]
            # Proportions are made of catches; any other mixture is no one component.
            if kind is None and len(kinds) > 1 and (kinds[0] != "{}.composition" or level is term.inner):
                return None
            if kind is None and kinds:
                kind = kinds[0]
            gears = gears or {gear for gear, _ in parts if gear}
            if kind and (gears or "{}" not in kind):
                break
        if kind is None or len(gears) > 1:
            return None
        role = self._filled(kind, next(iter(gears), None))
        return role and f"{role}.emphasis"

    def switch(self, comment: str) -> tuple[str, dict[str, int]] | None:
        """A role and its codes, from a remark such as "1 = Ricker, 2 = Beverton-Holt"."""
        meanings = re.findall(r"(\d)\s*[=:]\s*([^\d,;]+)", comment.lower()[:300])
        for role, choices in _CHOICES.items() if self.is_fishery else ():
            codes = {
                c: int(n)
                for c, pattern in choices.items()
                for n, text in meanings
                if re.search(pattern, text)
            }
            if len(set(codes.values())) == len(codes) > 1:
                return role, codes
        return None
