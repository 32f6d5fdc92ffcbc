"""Gaussian-process regression (kriging), which the paper calls a random field.

With its variance integrated out it is a Student process. `fitting` is the way in.

| Symbol | In the code   | Meaning                                                     |
|--------|---------------|-------------------------------------------------------------|
| n, D   |               | runs and factors                                            |
| θ      | `theta`       | the free parameters by name; see `likelihood`               |
| Σ, L   | `factor`      | correlations of the runs, and their Cholesky factor         |
| F, β   | `basis`       | the trend's n×p matrix, and its coefficients                |
| Λ      | `ridge`       | prior precision of β; zero for a flat prior                 |
| G      | `gram`        | FᵀΣ⁻¹F + Λ                                                  |
| Q      | `misfit`      | (y − Fβ)ᵀ Σ⁻¹ (y − Fβ) + βᵀΛβ                               |
| ν      | `df`          | degrees of freedom: n − 1 − coefficients with a flat prior  |
| c(x)   | `spread`      | the variance at x, in units of the field's variance         |
"""
