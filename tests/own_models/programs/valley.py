"""A small assessment with two minima, near x = 1 and (lower) x = -1, for the stand-in programs."""

import math


def search(starts, bounds, fixed, observed, emphasis):
    def gradient(x, y):
        return [4 * x * (x * x - 1) + 0.3, 2 * emphasis * (y - observed) + 2 * (y - 1)]

    at = list(starts)
    for _ in range(5000):
        steps = [0 if held else 0.02 * slope for slope, held in zip(gradient(*at), fixed, strict=True)]
        new = [min(max(v - step, low), high) for v, step, (low, high) in zip(at, steps, bounds, strict=True)]
        slope, at = max(abs(a - b) for a, b in zip(at, new, strict=True)) / 0.02, new
        if slope < 1e-6:
            break
    x, y = at
    objective = (x * x - 1) ** 2 + 0.3 * x + emphasis * (y - observed) ** 2 + (y - 1) ** 2
    return at, objective, slope, 100 * math.exp(x) * y


def model(request):
    asked = [request["parameters"][name] for name in "xy"]
    (x, y), objective, slope, tac = search(
        [p["start"] for p in asked],
        [(p["lower"], p["upper"]) for p in asked],
        [p["fixed"] for p in asked],
        request["inputs"]["observed"],
        request["emphases"]["survey"],
    )
    print("searched from", asked[0]["start"])
    return {
        "objective": objective,
        "max_gradient": slope,
        "hessian_ok": True,
        "estimates": {"x": x, "y": y},
        "quantities": {"tac": tac},
    }
