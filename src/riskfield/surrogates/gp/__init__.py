"""Gaussian-process regression (kriging), which the paper calls a random field.

With its variance integrated out it is a Student process. `fitting` makes the surrogates.

| Symbol | In the code   | Meaning                                                     |
|--------|---------------|-------------------------------------------------------------|
| n, D   |               | runs and factors                                            |
| θ      | `theta`       | the free parameters by name; see `likelihood`               |
| Σ, L⁻¹ | `whiten`      | correlations of the runs, and their inverse Cholesky factor |
| F, β   | `basis`       | the trend's n×p matrix, and its coefficients                |
| Λ      | `ridge`       | prior precision of β; zero for a flat prior                 |
| G      | `unmix`       | FᵀΣ⁻¹F + Λ, held as its inverse Cholesky factor             |
| Q      | `misfit`      | (y − Fβ)ᵀ Σ⁻¹ (y − Fβ) + βᵀΛβ                               |
| ν      | `df`          | degrees of freedom: n − 1 − coefficients with a flat prior  |
| c(x)   | `spread`      | the variance at x, in units of the field's variance         |
"""
