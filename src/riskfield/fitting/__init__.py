"""From runs to surrogates: what is modelled of each response, and which model is chosen."""
