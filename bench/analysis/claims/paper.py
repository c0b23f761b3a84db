"""The results that the paper reports in its section 4.2."""

# Figure 4a: the percentage by which PROPOSED's total cost is below each baseline's.
COST_REDUCTION = {"greedy": 58.8, "oasdr": 13.4, "lyno": 20.8, "rl": 3.6}

# Figure 5. The paper gives no unit, so only the proportions can be compared with ours.
EFFICIENCY = {
    "offline": 1.31,
    "proposed": 1.05,
    "rl": 1.02,
    "oasdr": 0.87,
    "lyno": 0.68,
    "greedy": 0.25,
}
RELATIVE_EFFICIENCY = {name: value / EFFICIENCY["offline"] for name, value in EFFICIENCY.items()}

# Figures 6 and 7: PROPOSED's competitive ratio over this span of noise, in dBm/Hz.
RATIO = (1.17, 1.20)
NOISE = (-174.0, -154.0)

# Figure 4h.
ALGORITHM_3_SECONDS = 2.0

# Figure 8, as fractions of the SLO: most delays lie below the first, with a peak near the second.
TYPICAL_DELAY = 0.3
SECOND_PEAK = 0.8
