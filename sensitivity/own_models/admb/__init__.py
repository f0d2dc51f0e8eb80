"""An AD Model Builder executable as a model."""
