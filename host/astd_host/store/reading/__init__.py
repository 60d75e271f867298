"""The queries behind the lists, pages, charts and exports."""
