"""Name the suites. Nothing heavy is imported here, since `--help` lists them."""

SUITES = {
    "exact": "the controller knows the secondary path",
    "reach": "the same, against the best filter of 4,096 taps whose drive could be played",
    "tonal": "a tone and mains hum take the place of the noises",
    "talker": "bursts 6 dB over the noise, with pauses, reach the error microphone only",
    "knocks": "hiss and knocks reach the error microphone, but not the reference",
    "moved": "the primary path changes a third of the way in",
    "mismatch": "the estimate is 10% off",
    "coupled": "several references, loudspeakers or microphones",
    "echo": "the loudspeaker reaches the reference, and that path's estimate is 10% off",
    "feedback": "there is no reference, and the estimate is 10% off",
    "hybrid": "half of the disturbance is a hum that the reference does not hear",
    "unknown": "there is no estimate, and hiss 30 dB down at the error microphone",
    "refit": "the same hiss, and the secondary path changes sign a third of the way in",
}
YARDSTICKS = ("r-sss", "block-ls")
