"""CSV and xlsx tables, as people save them."""
