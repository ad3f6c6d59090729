"""The LP format: `tokens` and `words` split the text, `sections` finds its parts, and `reader` joins them."""
