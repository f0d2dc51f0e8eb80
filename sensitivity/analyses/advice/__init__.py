"""How far a TAC can be trusted: alternative models, the decision table and diagnostics."""
