"""From fitted surrogates and specs to the probability distribution of the failure risk."""
