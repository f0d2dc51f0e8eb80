"""The objective of docs/model.md for the whitefish variants, written out plainly from the settings."""

import numpy as np
from scipy import stats


def normal(residuals, sd):
    """Minus the log density, without its ln(2 pi) / 2."""
    return -np.sum(stats.norm.logpdf(residuals, 0, sd) + 0.5 * np.log(2 * np.pi))


class Reference:
    def __init__(self, unit, estimates):
        self.s, self.table = unit.settings, unit.assessment.tables
        self.p = {k: np.array(list(v.values())) if isinstance(v, dict) else v for k, v in estimates.items()}
        self.years, self.ages = len(unit.assessment.years), np.array(unit.assessment.ages, float)
        self.spawning_weight = unit.assessment.weights[1]
        self.f = {key: self.fishing(f"fleets.{key}", fleet) for key, fleet in self.s.fleets.items()}
        self.z = np.exp(self.p["natural_mortality.log_m"]) + sum(self.f.values())
        self.z += self.table.get("biology.lamprey_mortality", 0)
        self.n = self.numbers()

    def sd(self, given):
        if given.iterate:
            return np.exp(self.p["recruitment.log_sd"])
        return given.value or given.ratio * np.exp(self.p["variance.log_sigma"])

    def departures(self, path, how):
        if how.varies == "random_walk":
            return np.append(0, np.cumsum(self.p[f"{path}.deviations"]))
        return self.p[f"{path}.deviations"] if how.varies == "white_noise" else np.zeros(self.years)

    def selectivity(self, path, given):
        p1, p2, p3, p4 = (np.exp(self.p.get(f"{path}.log_p{k}", 0)) for k in (1, 2, 3, 4))
        p1, t = p1 * np.exp(self.departures(path, given)), np.arange(self.years)
        if given.varies == "quadratic":
            p1 = p1 + self.p[f"{path}.trend1"] * t + self.p[f"{path}.trend2"] * t**2
        p1, x = p1[:, None], self.table["biology.length"] if given.by == "length" else self.ages
        if given.curve == "lognormal":
            return np.exp(p1) / x * np.exp(-((np.log(x) - p1) ** 2) / (2 * p2**2))

        def curve(x):
            fall = 1 - 1 / (1 + np.exp(-p4 * (x - p3))) if given.curve == "double_logistic" else 1
            return fall / (1 + np.exp(-p2 * (x - p1)))

        divisor = curve(given.reference) if given.reference else curve(x).max(axis=1, keepdims=True)
        return curve(x) / (divisor[0] if given.reference_year == "first" else divisor)

    def fishing(self, path, fleet):
        q = np.exp(
            self.p[f"{path}.catchability.log_q"] + self.departures(f"{path}.catchability", fleet.catchability)
        )
        effort = self.table[f"{path}.effort"] * self.table[f"{path}.effort_adjustment"]
        return (q * effort)[:, None] * self.selectivity(f"{path}.selectivity", fleet.selectivity)

    def numbers(self):
        entering = np.exp(self.p["population.log_scale"] + self.p["population.deviations"])
        n = np.zeros(self.z.shape)
        n[:, 0], n[0, 1 : 1 + len(entering) - self.years] = entering[: self.years], entering[self.years :]
        for y in range(self.years - 1):
            for a in range(len(self.ages)):
                n[y + 1, min(a + 1, len(self.ages) - 1)] += n[y, a] * np.exp(-self.z[y, a])
        return n

    def catch(self, path, given, caught):
        fished = self.table[f"{path}.effort"] > 0
        observed = self.table[f"{path}.harvest"] / self.table[f"{path}.reported_fraction"]
        if given.measure == "biomass":
            caught = caught * self.table[f"{path}.weight_at_age"]
        else:
            observed = observed / self.table[f"{path}.mean_weight"]
        ratio, sd = observed[fished] / caught.sum(axis=1)[fished], self.sd(given.sd)
        if given.likelihood == "lognormal":
            return normal(np.log(ratio), sd)
        phi = 1 / np.expm1(sd**2)
        return -np.sum(stats.gamma.logpdf(ratio, phi, scale=1 / phi) + np.log(ratio))

    def composition(self, path, given, caught):
        total = 0
        for size, seen, fish in zip(
            self.table[f"{path}.sample_size"], self.table[f"{path}.ages"], caught, strict=True
        ):
            if size > 0 and given.likelihood == "multinomial":
                total -= size * seen @ np.log(fish / fish.sum() + 1e-4)
            elif size > 0:
                seen, expected = (p + given.dirichlet_constant for p in (seen, fish / fish.sum()))
                total -= stats.dirichlet.logpdf(
                    seen / seen.sum(), given.dirichlet_size * expected / expected.sum()
                )
        return total

    def recruitment(self):
        biology, given, lag = self.s.biology, self.s.recruitment, int(self.ages[0]) + 1
        per_female = biology.fecundity * self.spawning_weight
        if biology.eggs == "linear":
            line = biology.linear_fecundity
            per_female = np.maximum(0, line.intercept + line.slope * self.spawning_weight)
        spawners = biology.proportion_female * self.table["biology.maturity"] * self.n
        eggs = (spawners * np.exp(-biology.spawning_time * self.z) * per_female).sum(axis=1)[:-lag]
        alpha, beta = np.exp(self.p["recruitment.log_alpha"]), np.exp(self.p["recruitment.log_beta"])
        expected = alpha * eggs * (np.exp(-beta * eggs) if given.curve == "ricker" else 1 / (1 + beta * eggs))
        return normal(np.log(self.n[lag:, 0] / expected), self.sd(given.sd))

    def components(self):
        found, mortality = {}, self.s.natural_mortality
        for key, fleet in self.s.fleets.items():
            path, caught = f"fleets.{key}", self.f[key] / self.z * self.n * (1 - np.exp(-self.z))
            found[f"{key} catch"] = fleet.catch.emphasis * self.catch(path, fleet.catch, caught)
            found[f"{key} age composition"] = fleet.composition.emphasis * self.composition(
                path, fleet.composition, caught
            )
            for label, name in (("effort", "catchability"), ("selectivity p1 deviations", "selectivity")):
                how = getattr(fleet, name)
                if how.varies in ("white_noise", "random_walk"):
                    found[f"{key} {label}"] = how.emphasis * normal(
                        self.p[f"{path}.{name}.deviations"], self.sd(how.sd)
                    )
        if prior := mortality.prior:
            gap = self.p["natural_mortality.log_m"] - np.log(prior.median)
            found["Natural mortality"] = mortality.emphasis * normal(gap, self.sd(prior.sd))
        if self.s.recruitment.curve != "free":
            found["Recruitment"] = self.s.recruitment.emphasis * self.recruitment()
        return found
