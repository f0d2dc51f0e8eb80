"""Methods that vary inputs together and rank them (Rose et al. 1983).

Each has `sample`, which gives a row of multipliers for each run, and `analyse`, which takes those
rows and one result for each, NaN where the fit failed.
"""
