# Shafts of light through thin haze.
haze:
  absorption: 0.05
  scattering: 0.12
  blur: 4
  shafts: 1
