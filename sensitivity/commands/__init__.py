"""The functions behind the commands. `sensitivity.__all__` names the ones that are public."""
