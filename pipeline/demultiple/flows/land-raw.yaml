# From raw land shots: conditioning, then ground roll and multiples. The AGC gives up true
# amplitudes. Multiples are removed from twice water_bottom_s on, as in the flow `land`.
steps:
  - denoise: {}
  - gain: {}
  - decon: {}
  - bandpass: {band: coherent}
  - agc: {}
  - statics: {}
  - groundroll-harlan: {}
  - hybrid: {water_bottom_s: 0.4}
