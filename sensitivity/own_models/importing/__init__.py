"""What the imports of templates and scripts share."""
