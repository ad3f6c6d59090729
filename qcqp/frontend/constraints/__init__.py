"""From constraints, attributes and sets to rows and domains, and from multipliers back to duals."""
