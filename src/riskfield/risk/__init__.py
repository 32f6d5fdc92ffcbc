"""From fields and specs to the distribution of the failure risk."""
