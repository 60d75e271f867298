"""A line for each planner: its command, its folder in planning/, and its summary in `astd --help`.

It stands outside planning/, because importing that loads numpy, which would slow `astd --help`.
"""

PLANNER_LIST = (
    ("fund", "fund", "Size the exchange fund of spare instruments."),
    ("queue", "shop", "Analyse or size the repair shop."),
    ("priority", "priority", "Choose which unit to prepare first."),
    ("repair", "repair", "Plan the repair of a unit with many defects."),
)
