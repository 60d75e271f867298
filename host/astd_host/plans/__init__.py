"""The planners as their users meet them: inputs declared once, and results as JSON and as reports."""
