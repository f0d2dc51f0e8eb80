"""Writes whitefish.dat, from the simulated unit that is bundled."""

import tomllib

import pandas as pd

from sensitivity.files.admb.dat import write_dat
from sensitivity.files.disk import bundled


def text():
    folder = bundled("models") / "simulated-stable"
    fleets = tomllib.loads((folder / "unit.toml").read_text(encoding="utf-8"))["fleets"]

    def table(name):
        return pd.read_csv(folder / f"{name}.csv", index_col="year").astype(float)

    years = table("TN").index
    blocks = {
        "Simulated data. Years and ages": [years[0], years[-1], 2, 11, 7],
        "recruitment model": 1,
        "spawning time, share female, eggs": [0.8, 0.4, 9000],
        "prior on M": [0.36, 0.1],
        "sds": [0.5, 0.1, 0.1, 0.2, 0.2],
        **{name: table(name) for name in ("weight_start", "weight_spawning", "maturity")},
    }
    for key in ("TN", "GN"):
        series = table(key)
        series.loc[years[3], "sample_size"] = 99.99
        for column in ("harvest", "mean_weight", "reported_fraction", "effort", "sample_size"):
            blocks[f"{key} {column}"] = series[column]
        blocks |= {f"{key} ages": table(f"{key}_ages"), f"{key} weight at age": fleets[key]["weight_at_age"]}
    blocks |= {
        "net height": table("GN").effort_adjustment,
        "target": 0.65,
        "lambdas": [1] * 4,
        "test": [11, 22, 33],
    }
    return write_dat(blocks)
