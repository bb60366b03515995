# Tone-map an HDR landscape, then lay mist over it.
steps:
  - tonemap
  - haze: {preset: mist}
