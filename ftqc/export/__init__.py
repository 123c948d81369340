"""Export circuits for Google-style chips, and decode their results."""
