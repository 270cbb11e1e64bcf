"""The variable step of Shin, Sayed and Song (IEEE Signal Processing Letters 11, 2004)."""


def state_size(taps):
    return taps


def update(weights, filtered, error, state, step=0.03, memory=0.999, noise=1e-8):
    gradient = error / (filtered @ filtered + 1e-3) * filtered
    state += (1 - memory) * (gradient - state)  # its mean, which falls to 0 at the optimum
    drive = state @ state
    weights += step * drive / (drive + noise) * gradient
