# Evens out exposure steps over many frames, and leaves cloud shadows alone.
stabilize:
  method: gain
  window: 15
  unevenness: 0.3
