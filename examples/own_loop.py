"""r-sss in a loop of your own, through a loudspeaker that saturates."""

import numpy as np

import anc_stream

duct = anc_stream.load_plant("duct")
primary, secondary = duct.primary[0, 0], duct.secondary[0, 0]
noise = np.random.default_rng(0).normal(0, 0.2, 3 * duct.rate)
disturbance = np.convolve(noise, primary)[: len(noise)]

controller = anc_stream.make_controller(
    algo="r-sss", secondary_estimate=secondary, rate=duct.rate, taps=256
)
sound, residual = np.zeros(len(secondary)), np.zeros(len(noise))
for n, x in enumerate(noise):
    antinoise = controller.play([[x]])
    sound = np.append(np.tanh(antinoise), sound[:-1])
    residual[n] = disturbance[n] - secondary @ sound
    controller.learn([[residual[n]]])

level_db = 20 * np.log10(residual[-duct.rate :].std() / disturbance[-duct.rate :].std())
print(f"The last second is {-level_db:.1f} dB quieter.")
