"""What changed between two runs, and why the TAC moved."""
