"""Units whose model is the analyst's own: an ADMB executable, any other program, or Python code."""
