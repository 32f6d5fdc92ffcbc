"""From fields to the distribution of the failure risk, and to what drives it."""
