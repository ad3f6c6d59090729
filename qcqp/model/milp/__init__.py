"""A model as mixed-integer linear programs: products held in envelopes, or with one factor fixed."""
