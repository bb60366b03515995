# Evens out the patchy flicker of old film.
stabilize:
  method: gain
  window: 8
  unevenness: 2
