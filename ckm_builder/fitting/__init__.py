"""The numerics of a map: from the beam powers measured at places to the paths that cause them.

A sweep is one measurement of the reference signal received power (RSRP) of every beam. The plane is
cut into grid cells, and the directions in front of the array into angle bins θ_i. Equations (33)
and (34) of the paper model a grid cell's channel and the RSRP of the beam w_b:

    h = Σ_i g_i a(θ_i)        r_b = P |w_bᴴ h|²

Here a is the steering vector, P the transmit power, and g_i the complex gain of the path in bin i
(the paper's α_i(t)). If the paths' phases are independent and uniform, the cross terms vanish in
the mean over sweeps. With receiver noise of power σ², which Eq. (34) leaves out, that mean is

    r̄ = Φ α + σ²        Φ[b, i] = |w_bᴴ a(θ_i)|²        α_i = P · E|g_i|²

So the mean RSRP is linear in the angular power spectrum α, which is sparse since a place has few
paths. Unlike the paper's ᾱ, this α includes P: it is the power received from a beam that points
along the path. A map stores the bins and powers of α's non-zero entries. It is the base station
that turns them into a channel, as in ĥ = Σ_i √α_i a(θ_i) of Eq. (36), or into its second moment.

Where the phases are not uniform, as in the paper's own simulation, some of the cross terms remain,
and the linear model is an approximation.

The modules, in the order of the work:

- `codebook` makes Φ, called `patterns`.
- `pooling` averages scattered sweeps into each grid cell's r̄, called `rsrp`.
- `ols` solves Eq. (35) for α, called `bins` and `powers`, and estimates the noise floor σ².
- `calibration` corrects a measured Φ by the survey.
- `assemble` puts the cells together as a map, and predicts r̄ from one.
- `build` runs these steps, for a new map or an update.
"""
