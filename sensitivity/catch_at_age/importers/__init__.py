"""Making a unit from the files of other assessment tools."""
