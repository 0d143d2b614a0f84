"""Station-keeping: what a baseline costs to fly, by Monte Carlo.

`schedule` lays burns and kicks along a `Reference`, and makes a `Baseline` of it. `trial` flies
one spacecraft along that, under a law of `laws` and the draws of `errors`. `monte_carlo` maps the
trials over devices, and `tally` sums them up. It imports the kernels, `requirements` and `io`.
"""
