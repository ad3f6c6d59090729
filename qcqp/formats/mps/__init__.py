"""The MPS format: `lines` splits the text, `sections` follows its headings, and `reader` joins the parts."""
