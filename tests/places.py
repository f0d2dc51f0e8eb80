"""Where things are, whichever folder a test stands in."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
